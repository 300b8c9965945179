import { noRetry } from "spawnat";
import { defineNode } from "spawnat/worker";

export const functions = {
  echo: (value) => value,
  whoAmI: (_, ctx) => ctx.nodeId,
  double: (n, ctx) => [2 * n, ctx.nodeId],
  oddOnly: (n) => {
    if (n % 2 === 0) throw new RangeError(`${n} is even`);
    return n;
  },
  failOnNodes: (ids, ctx) => {
    if (ids.includes(ctx.nodeId)) throw new RangeError(`not on ${ctx.nodeId}`);
  },
  /** Notes each attempt in a channel, and fails until it is the given one. */
  succeedAt: async ({ log, attempt, final }, ctx) => {
    await log?.put(attempt);
    if (ctx.attempt >= attempt) return ctx.attempt;
    throw final ? noRetry("final") : new Error("not yet");
  },
  /** Gives a number back, and waits on a channel for an item to give or to throw. */
  gated: async (input) => {
    if (typeof input === "number") return input;
    const item = await input.take();
    if (item === "fail") throw new Error("told to fail");
    return item;
  },
  /** Holds its slot until a channel is closed, without waiting on it. */
  holdSlot: async (gate, ctx) => {
    while (await gate.isOpen()) await scheduler.wait(20);
    return ctx.nodeId;
  },
  holdSlotUnless: (input, ctx) =>
    typeof input === "number" ? input : functions.holdSlot(input, ctx).then(() => "let go"),
  bytes: (size) => new Uint8Array(size),
  sumOfEchoes: (end, ctx) => ctx.cluster.preduce("echo", { end }, (a, b) => a + b),
  loop: ({ name, inputs, options }, ctx) => ctx.cluster.pmap(name, inputs, options),
  nest: async ([node, ...rest], ctx) => (node === undefined ? 1 : 1 + (await ctx.cluster.callAt(node, "nest", rest))),
  fibonacci: async (n, ctx) => {
    if (n < 2) return n;
    const [a, b] = await ctx.cluster.pmap("fibonacci", [n - 1, n - 2]);
    return a + b;
  },
  rally: async ({ from, to, rounds }) => {
    for (let round = 0; round < rounds; round++) await to.put((await from.take()) + 1);
  },
};

export const Node = defineNode(functions);
export default {};
