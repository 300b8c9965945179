import { describe, expect, test } from "vitest";
import { failureOf, useCluster } from "../../support/cluster.ts";
import { numbers, untilWaiting } from "../channels/support.ts";

const script = (name) => new URL(name, import.meta.url);
// Node 1 is the default pool and has one slot. Node 2 is the pool "wide".
const world = useCluster({ node: script("./one-slot.ts"), pools: { wide: script("./node.ts") }, nodes: 1 });
const open = () => world.cluster.channel(world.name());

describe("one node of one slot", () => {
  test.each([4, 40])("runs calls nested %i deep", async (depth) => {
    expect(await world.cluster.call("nest", Array(depth - 1).fill(1))).toBe(depth);
  });

  test("runs parallel loops inside its jobs", async () => {
    expect(await world.cluster.call("fibonacci", 6)).toBe(8);
    expect(await world.cluster.call("sumOfEchoes", 11)).toBe(55);
  });
});

describe("pools", () => {
  test("each runs its own script, and a queue chooses one", async () => {
    expect(await world.cluster.nodes()).toMatchObject([
      { id: 1, pool: "default" },
      { id: 2, pool: "wide" },
    ]);
    const { name: queue } = await world.queue({ pool: "wide" });
    expect(await world.cluster.call("script")).toBe("one-slot");
    expect(await failureOf(world.cluster.call("script", undefined, { queue }))).toMatchObject({
      code: "unknown_function",
    });
    expect(await world.cluster.pmap("whoAmI", [0, 0], { queue })).toEqual([2, 2]);
    expect(await world.cluster.everywhere("whoAmI")).toEqual([1, 2]);
    expect(await world.cluster.everywhere("whoAmI", undefined, { pool: "wide" })).toEqual([2]);
  });

  test("a burst spreads evenly over nodes that have just been added", async () => {
    const { name: queue } = await world.queue({ pool: "wide" });
    const ids = await world.cluster.addNodes(3, { pool: "wide" });
    const gate = open();
    const futures = await world.cluster.spawnMany("gated", Array(40).fill(gate), { queue });
    await untilWaiting(gate, { takers: 40 });
    const nodes = await Promise.all(futures.map(async (future) => (await future.status()).nodeId));
    await gate.putMany(numbers(1, 40));
    await world.cluster.removeNodes(ids);
    expect(new Set(nodes)).toEqual(new Set([2, ...ids]));
    expect(Math.max(...Object.values(Object.groupBy(nodes, String)).map(({ length }) => length))).toBeLessThanOrEqual(
      20,
    );
  });

  test("shared work goes to the node that has a free slot", async () => {
    const [added] = await world.cluster.addNodes(1);
    const gate = open();
    const busy = await world.cluster.spawnAt(1, "holdSlot", gate);
    await expect.poll(async () => (await busy.status()).state).toBe("running");
    expect(await world.cluster.pmap("whoAmI", numbers(1, 5))).toEqual(Array(5).fill(added));
    await gate.close();
    await world.cluster.removeNodes([added]);
  });
});

describe("removing a node", () => {
  test("lets its running job finish, fails its waiting ones, and never frees its id", async () => {
    const [id] = await world.cluster.addNodes(1, { region: "weur" });
    expect((await world.cluster.nodes()).at(-1)).toMatchObject({ id, pool: "default", region: "weur" });
    const gate = open();
    const running = await world.cluster.spawnAt(id, "holdSlot", gate);
    const waiting = await world.cluster.spawnAt(id, "whoAmI", undefined, { delayMs: 3_600_000 });
    await expect.poll(async () => (await running.status()).state).toBe("running");
    await world.cluster.removeNodes([id]);
    expect(await failureOf(waiting.fetch())).toMatchObject({ code: "node_lost", nodeId: id });
    await gate.close();
    expect(await running.fetch()).toBe(id);
    expect(await failureOf(world.cluster.callAt(id, "whoAmI"))).toMatchObject({ code: "not_found" });
    expect(await world.cluster.pmap("whoAmI", numbers(1, 4))).toEqual([1, 1, 1, 1]);
    expect(await world.cluster.addNodes(1)).toEqual([id + 1]);
    await world.cluster.removeNodes([id + 1]);
  });

  test("the work of an empty pool waits for a node", async () => {
    const { name: queue } = await world.queue({ pool: "wide" });
    await world.cluster.removeNodes([2]);
    const future = await world.cluster.spawn("whoAmI", undefined, { queue });
    const [id] = await world.cluster.addNodes(1, { pool: "wide" });
    expect(await future.fetch()).toBe(id);
  });

  test("bad counts, pools and ids are refused and change nothing", async () => {
    const { cluster } = world;
    const before = await cluster.nodes();
    const attempts = [
      cluster.addNodes(-1),
      cluster.addNodes(1, { region: "moon" }),
      cluster.addNodes(1, { pool: "gpu" }),
      cluster.removeNodes([1, 99]),
    ];
    const errors = await Promise.all(attempts.map(failureOf));
    expect(errors.map(({ code }) => code)).toEqual(["invalid", "invalid", "not_found", "not_found"]);
    expect(await cluster.nodes()).toEqual(before);
  });
});
