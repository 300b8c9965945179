import { expect, test } from "vitest";
import { failureOf } from "../../support/cluster.ts";
import { DAY, HOUR } from "./functions.ts";
import { countsOf, fetchAll, range, reaches, stateOf, useJobs } from "./support.ts";

const world = useJobs({ nodes: 2 });

/** A job that runs until `end` tells it how to. */
async function gated(options) {
  const gate = world.name("gate");
  const future = await world.cluster.spawn("gated", gate, options);
  return { future, end: (how) => world.cluster.channel(gate).put(how) };
}

test("a job waits for all that it is after, on any queue or node, and holds no slot", async () => {
  const queue = await world.queue({ concurrency: 1 });
  const first = await gated();
  const second = await world.cluster.spawnAt(2, "echo", 2, { delayMs: HOUR });
  const last = await world.cluster.spawn("echo", "last", { queue: queue.name, after: [first.future, second.id] });
  await first.end("ok");
  await first.future.fetch();
  expect(await world.cluster.call("echo", "passes", { queue: queue.name })).toBe("passes");
  await world.local.idle();
  expect(await stateOf(last)).toBe("blocked");
  await world.local.advance(HOUR);
  expect(await last.fetch()).toBe("last");
});

test("a job after one that has already succeeded runs, and so does one after nothing", async () => {
  const done = await world.cluster.spawn("echo", 1);
  await done.fetch();
  expect(await world.cluster.call("echo", 2, { after: [done, done] })).toBe(2);
  expect(await world.cluster.call("echo", 3, { after: [] })).toBe(3);
});

test.each([
  ["fails", ({ end }) => end("fail"), "remote"],
  ["is cancelled", ({ future }) => future.cancel(), "cancelled"],
])("when A %s, B fails with dependency_failed, naming A, and never runs", async (_, stop, code) => {
  const a = await gated();
  const b = await world.cluster.spawn("echo", 1, { after: a.future, retries: 3 });
  await stop(a);
  const error = await failureOf(b.fetch());
  expect(error).toMatchObject({ code: "dependency_failed", message: expect.stringContaining(a.future.id) });
  expect(error.cause.code).toBe(code);
  expect(await b.status()).toMatchObject({ state: "failed", attempt: 0 });
  expect(await failureOf(world.cluster.call("echo", 1, { after: a.future }))).toMatchObject({ code: error.code });
});

test("a dependency that will be retried has not failed yet", async () => {
  const a = await world.cluster.spawn("flaky", { times: 2 }, { retries: 2, backoff: { baseMs: 0 } });
  expect(await world.cluster.call("echo", 1, { after: a })).toBe(1);
});

test("retryFailed runs a failed job and then the one that failed for want of it", async () => {
  const queue = await world.queue();
  const a = await world.cluster.spawn("flaky", { times: 1 }, { queue: queue.name });
  const b = await world.cluster.spawn("stamp", "b", { queue: queue.name, after: a });
  await b.wait();
  expect(await queue.retryFailed()).toBe(2);
  const [first, second] = await fetchAll([a, b]);
  expect(second.at).toBeGreaterThanOrEqual(first.at);
});

test("a job whose dependencies once succeeded can be retried after they have expired", async () => {
  const a = await world.cluster.spawn("echo", 1, { keepMs: HOUR });
  const b = await world.cluster.spawn("echo", 2, { after: a, delayMs: DAY });
  await reaches(b, { state: "delayed" });
  await b.cancel();
  await world.local.advance(2 * HOUR);
  await b.retry();
  expect(await b.fetch()).toBe(2);
});

test("a delay still holds once the dependencies have succeeded", async () => {
  const a = await world.cluster.spawn("echo", 1);
  const b = await world.cluster.spawn("echo", 2, { after: a, delayMs: HOUR });
  const { runAt, createdAt } = await reaches(b, { state: "delayed" });
  expect(runAt - createdAt).toBe(HOUR);
  await world.local.advance(HOUR);
  expect(await b.fetch()).toBe(2);
});

test("a job after one that has expired or never existed settles", async () => {
  const old = await world.cluster.spawn("echo", 1);
  await old.fetch();
  await world.local.advance(2 * DAY);
  const unknown = old.id.replace(/\.\d+\./, ".999999.");
  const causes = [];
  for (const after of [old, unknown])
    causes.push((await failureOf(world.cluster.call("echo", 1, { after }))).cause.code);
  expect(causes).toEqual(["expired", "not_found"]);
  expect(await failureOf(world.cluster.spawn("echo", 1, { after: "nonsense" }))).toMatchObject({ code: "not_found" });
});

test("250 jobs after one, and one after those 250", async () => {
  const queue = await world.queue();
  const root = await gated();
  const middle = await world.cluster.spawnMany("echo", range(250), { queue: queue.name, after: root.future });
  const last = await world.cluster.spawn("echo", "joined", { after: middle });
  await root.end("ok");
  expect(await last.fetch()).toBe("joined");
  expect(await countsOf(queue)).toEqual({ succeeded: 250 });
});

/** 100 jobs, each after the last, that go round three queues and a node's inbox. */
async function chainAfter(head) {
  const queues = [await world.queue(), await world.queue(), await world.queue()];
  const chain = [];
  for (const index of range(100)) {
    const after = chain.at(-1) ?? head;
    const queue = queues[index % 4]?.name;
    const link = queue
      ? world.cluster.spawn("stamp", index, { queue, after })
      : world.cluster.spawnAt(1, "stamp", index, { after });
    chain.push(await link);
  }
  return chain;
}

test("a chain of 100 jobs across queues runs in order, within production's call depth", async () => {
  const head = await gated();
  const chain = await chainAfter(head.future);
  await head.end("ok");
  // Only the last is awaited, because each outside request would start a queue's count of hops afresh.
  await chain.at(-1).fetch();
  const statuses = await Promise.all(chain.map((future) => future.status()));
  for (const [index, { finishedAt }] of statuses.slice(0, -1).entries())
    expect(statuses[index + 1].startedAt).toBeGreaterThanOrEqual(finishedAt);
  expect(await world.local.violations()).toEqual([]);
});

test("a failure runs down a chain of 100, and the last error still gives the first cause", async () => {
  const head = await gated();
  const chain = await chainAfter(head.future);
  await head.end("fail");
  const error = await failureOf(chain.at(-1).fetch());
  expect(error).toMatchObject({ code: "dependency_failed", message: expect.stringContaining(chain.at(-2).id) });
  expect(error.message).toContain("told to fail");
  expect(await world.local.violations()).toEqual([]);
});
