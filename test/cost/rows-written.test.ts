import { connect } from "spawnat";
import { expect, test } from "vitest";
import { startInternalCluster } from "../../src/testing/internal.ts";
import { DAY, fetchAll, MiB, node, upTo } from "../fixtures/index.ts";
import { failureOf, useCluster } from "../support/cluster.ts";
import { rowsIn, tablesOf, usedBy } from "./meter.ts";

const world = useCluster({ node });

const COUNT = 2000;
/** The rows that belong to a batch and not to a job or an item: receipts, counters, expiries and alarms. */
const BATCH_ROWS = 0.1 * COUNT;

const cleanUp = () => world.local.advance(8 * DAY, { jump: true });

test.each([
  ["spawnMany", async (queue) => fetchAll(await world.cluster.spawnMany("square", upTo(COUNT), { queue }))],
  ["calls in one tick", (queue) => Promise.all(upTo(COUNT).map((n) => world.cluster.call("square", n, { queue })))],
])("a job from %s writes 5 rows in its whole life, clean-up included", async (_, run) => {
  const { name } = await world.queue();
  const { rowsWritten } = await usedBy(world.local, async () => {
    expect(await run(name)).toHaveLength(COUNT);
    await cleanUp();
  });
  expect(await rowsIn(world.local.object("Queue", `q0_${name}`))).not.toHaveProperty("jobs");
  expect(rowsWritten).toBeGreaterThan(2 * COUNT);
  expect(rowsWritten).toBeLessThanOrEqual(5 * COUNT + BATCH_ROWS);
});

test("a batched channel item writes 2 rows in its whole life", async () => {
  const channel = world.cluster.channel(world.name());
  const { rowsWritten } = await usedBy(world.local, async () => {
    await channel.putMany(upTo(COUNT), { priority: (n) => n % 100 });
    for (let taken = 0; taken < COUNT; ) taken += (await channel.takeMany(500)).length;
    await cleanUp();
  });
  expect(rowsWritten).toBeGreaterThan(COUNT);
  expect(rowsWritten).toBeLessThanOrEqual(2 * COUNT + BATCH_ROWS);
});

test("expiry leaves nothing of a job, however large it was and however it ended", async () => {
  const { cluster, local } = world;
  const { name: queue } = await world.queue();
  const object = local.object("Queue", `q0_${queue}`);
  const large = "x".repeat(3 * MiB);
  const futures = await Promise.all([
    cluster.spawn("echo", large, { queue }),
    cluster.spawn("throwError", large, { queue, retries: 1, backoff: { baseMs: 0 } }),
    cluster.spawn("echo", large, { queue, delayMs: DAY }),
    cluster.spawn("square", 2, { queue, key: "a key", group: "a group" }),
  ]);
  await futures[2].cancel();
  await Promise.all(futures.map((future) => future.wait()));
  expect(Object.keys(await rowsIn(object))).toEqual(expect.arrayContaining(["blobs", "failures", "jobs", "receipts"]));
  await cleanUp();
  await local.idle();
  expect(Object.keys(await rowsIn(object))).toEqual(["meta"]);
});

test("an idle cluster has no alarm, and does nothing for a month", async () => {
  // A cluster of its own, over HTTP, because a socket that closes in its own time counts as a request.
  await using local = await startInternalCluster({ node });
  await connect({ url: local.url, token: local.token, transport: "http" }).call("square", 2);
  await local.advance(8 * DAY);
  expect(await local.alarms()).toEqual([]);
  expect(await usedBy(local, () => local.advance(30 * DAY))).toEqual({ requests: 0, rowsRead: 0, rowsWritten: 0 });
});

test("reading names that do not exist stores nothing", async () => {
  const { cluster, local } = world;
  await failureOf(cluster.getFrom(1, "absent"));
  const [channel, queue] = [cluster.channel("absent"), cluster.queue("absent")];
  const { rowsWritten } = await usedBy(local, async () => {
    expect([await channel.size(), await channel.isOpen(), await channel.tryTake()]).toEqual([0, true, undefined]);
    expect((await queue.stats()).counts.waiting).toBe(0);
    await queue.jobs();
    const misses = [
      cluster.fetch("q0_absent.1.AAAAAAAAAAAAAAAA"),
      cluster.fetch("n77.1.AAAAAAAAAAAAAAAA"),
      cluster.getFrom(77, "x"),
      cluster.spawnAt(77, "square", 1),
    ];
    for (const error of await Promise.all(misses.map(failureOf))) expect(error.code).toBe("not_found");
  });
  expect(rowsWritten).toBe(0);
  for (const [className, name] of [
    ["Channel", "absent"],
    ["Queue", "q0_absent"],
    ["Queue", "n77"],
    ["Node", "1"],
  ]) {
    expect([name, await tablesOf(local.object(className, name))]).toEqual([name, []]);
  }
  expect([...(await cluster.channels()), ...(await cluster.queues())]).not.toContain("absent");
});
