import { describe, expect, test } from "vitest";
import { failureOf } from "../../support/cluster.ts";
import { DAY, HOUR } from "./functions.ts";
import { countsOf, fetchAll, range, reaches, runOrder, stateOf, statesOf, useJobs } from "./support.ts";

const world = useJobs();

async function pausedQueue(settings, options) {
  const queue = await world.queue(settings, options);
  await queue.pause();
  return queue;
}

describe("cancel and clear", () => {
  test.each([
    ["cancelled", (future) => future.cancel()],
    ["cleared", (_, queue) => queue.clear()],
  ])("a waiting job that is %s ends another client's fetch, and never runs", async (_, end) => {
    const queue = await pausedQueue();
    const future = await world.cluster.spawn("echo", 1, { queue: queue.name });
    const theirs = world.connect().future(future.id);
    const fetching = failureOf(theirs.fetch());
    expect(await stateOf(theirs)).toBe("waiting");
    await end(future, queue);
    expect(await fetching).toMatchObject({ code: "cancelled" });
    await queue.resume();
    await world.cluster.call("echo", 2, { queue: queue.name });
    expect(await future.status()).toMatchObject({ state: "cancelled", attempt: 0 });
  });

  test("cancelling a running job aborts its signal, frees its place and spends no retry", async () => {
    const queue = await world.queue({ concurrency: 1 });
    const future = await world.cluster.spawn("lingering", undefined, { queue: queue.name, retries: 3 });
    await reaches(future, { progress: "started" });
    const next = await world.cluster.spawn("echo", 2, { queue: queue.name });
    expect(await future.cancel()).toBe(true);
    expect(await next.fetch()).toBe(2);
    await expect.poll(() => world.cluster.call("abortReason", future.id)).toBe("cancelled");
    expect(await future.status()).toMatchObject({ state: "cancelled", attempt: 1, progress: "started" });
  });

  test("a cancelled job that waits on a channel takes nothing from it", async () => {
    const gate = world.cluster.channel(world.name("gate"));
    const future = await world.cluster.spawn("reporting", gate.name);
    await gate.put("first");
    await reaches(future, { progress: "first" });
    await future.cancel();
    await world.local.idle();
    await gate.put("second");
    expect(await gate.take()).toBe("second");
  });

  test("cancelling a finished job changes nothing, and a cancelled one can be retried", async () => {
    const future = await world.cluster.spawn("echo", 1, { delayMs: DAY });
    expect([await future.cancel(), await future.cancel()]).toEqual([true, false]);
    await future.retry();
    expect(await future.fetch()).toBe(1);
    expect([await future.cancel(), await future.fetch()]).toEqual([false, 1]);
  });

  test("clear cancels waiting, grouped, delayed and blocked jobs, and spares the running one", async () => {
    const queue = await world.queue();
    const spawn = (options) => world.cluster.spawn("echo", 1, { queue: queue.name, ...options });
    const gate = world.name("gate");
    const running = await world.cluster.spawn("gated", gate, { queue: queue.name });
    await reaches(running, { state: "running" });
    await queue.pause();
    const others = await Promise.all([{}, { group: "g" }, { delayMs: HOUR }, { after: running }].map(spawn));
    expect(await queue.clear()).toBe(4);
    await world.cluster.channel(gate).put("through");
    expect(await running.fetch()).toBe("through");
    expect(await statesOf(others)).toEqual(Array(4).fill("cancelled"));
    expect(await countsOf(queue)).toEqual({ succeeded: 1, cancelled: 4 });
  });

  test("clear empties a queue that takes several steps", async () => {
    const queue = await pausedQueue();
    await world.cluster.spawnMany("echo", range(5100), { queue: queue.name });
    expect(await queue.clear()).toBe(5100);
    expect(await countsOf(queue)).toEqual({ cancelled: 5100 });
  });
});

describe("pause and priority", () => {
  test("a paused queue takes jobs and starts none until it is resumed", async () => {
    const queue = await pausedQueue();
    const futures = [
      await world.cluster.spawn("echo", 1, { queue: queue.name }),
      await world.cluster.spawn("echo", 2, { queue: queue.name, delayMs: 1000 }),
    ];
    await world.local.advance(HOUR);
    expect(await queue.stats()).toMatchObject({ paused: true, counts: { waiting: 2 } });
    await queue.resume();
    expect(await fetchAll(futures)).toEqual([1, 2]);
  });

  test.each([[undefined], ["tenant"]])("setPriority moves a waiting job in the line of group %s", async (group) => {
    const queue = await pausedQueue({ concurrency: 1 }, { single: true });
    const other = await world.cluster.spawn("stamp", "other", { queue: queue.name, priority: -1 });
    const [a, b, c] = await world.cluster.spawnMany("stamp", ["a", "b", "c"], { queue: queue.name, group });
    await Promise.all([c.setPriority(-2), a.setPriority(1)]);
    expect(await failureOf(b.setPriority(Number.NaN))).toMatchObject({ code: "invalid" });
    await queue.resume();
    expect(await runOrder([other, a, b, c])).toEqual(["c", "other", "b", "a"]);
    expect(await failureOf(a.setPriority(0))).toMatchObject({ code: "conflict" });
  });
});

describe("keys", () => {
  test("clients that race with the same keys get one job for each", async () => {
    const queue = await world.queue();
    const race = (client, index) =>
      Promise.all(range(40).map((n) => client.spawn("echo", index, { queue: queue.name, key: `key${n % 20}` })));
    const spawned = await Promise.all(range(6).map((index) => race(world.connect(), index)));
    const ids = spawned[0].slice(0, 20).map(({ id }) => id);
    for (const futures of spawned) expect(futures.map(({ id }) => id)).toEqual([...ids, ...ids]);
    await fetchAll(spawned[0]);
    expect(await countsOf(queue)).toEqual({ succeeded: 20 });
  });

  test("a key holds while its job's result is kept, in that queue alone", async () => {
    const [queue, other] = [await world.queue(), await world.queue()];
    const call = (input, { name }) => world.cluster.call("echo", input, { queue: name, key: "k" });
    expect([await call(1, queue), await call(2, queue), await call(3, other)]).toEqual([1, 1, 3]);
    await world.local.advance(DAY);
    expect(await call(4, queue)).toBe(4);
  });

  test.each([
    ["fails for good", (_, queue) => queue.resume()],
    ["is cancelled", (future) => future.cancel()],
    ["is cleared", (_, queue) => queue.clear()],
  ])("a key is free again once its job %s", async (_, end) => {
    const queue = await pausedQueue();
    const options = { queue: queue.name, key: "k" };
    const first = await world.cluster.spawn("flaky", { times: 1 }, options);
    await end(first, queue);
    await first.wait();
    await queue.resume();
    expect(await world.cluster.call("echo", "second", options)).toBe("second");
    expect(await failureOf(first.retry())).toMatchObject({ code: "conflict", message: expect.stringContaining('"k"') });
    expect(await queue.retryFailed()).toBe(0);
  });

  test("a key holds between attempts", async () => {
    const options = { key: world.name("key"), retries: 1, backoff: { baseMs: HOUR } };
    const first = await world.cluster.spawn("flaky", { times: 1 }, options);
    await reaches(first, { state: "delayed" });
    expect((await world.cluster.spawn("echo", 1, options)).id).toBe(first.id);
    await first.cancel();
  });
});
