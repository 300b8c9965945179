import { describe, expect, test } from "vitest";
import { failureOf } from "../../support/cluster.ts";
import { ascending, numbers, untilWaiting, useChannels } from "./support.ts";

const { world, open } = useChannels();

describe("capacity", () => {
  test("a put to a rendezvous resolves only when a taker has the item", async () => {
    const channel = open({ capacity: 0 });
    expect(await channel.tryPut("nobody waits")).toBe(false);
    let done = false;
    const put = channel.put("a").then(() => (done = true));
    expect(await channel.peek()).toBe("a");
    await (await channel.lease()).release();
    expect([await channel.size(), await channel.isReady(), done]).toEqual([0, true, false]);
    expect(await channel.take()).toBe("a");
    await put;

    const take = channel.take();
    await untilWaiting(channel, { takers: 1 });
    expect([await channel.tryPut("b"), await take]).toEqual([true, "b"]);
  });

  test.each([0, 3, 1500])("putMany of more than a capacity of %i flows through in order", async (capacity) => {
    const channel = open({ capacity });
    const values = numbers(1, capacity > 100 ? 21_000 : 20);
    const [, taken] = await Promise.all([channel.putMany(values).then(() => channel.close()), channel.collect()]);
    expect(taken).toEqual(values);
  });

  test("a full channel holds a job on a node back", async () => {
    const channel = open({ capacity: 2 });
    const producer = await world.cluster.spawn("produce", { channel, count: 3 });
    await expect.poll(() => channel.stats()).toMatchObject({ size: 2, waiters: { putters: 1 } });
    expect((await producer.status()).state).toBe("running");
    expect(await channel.take()).toBe(1);
    await producer.fetch();
  });

  test("four nodes serve two rounds of jobs with an idle time between", async () => {
    const [jobs, results] = [open({ capacity: 32 }), open({ capacity: 32 })];
    const servers = world.cluster.everywhere("serve", { jobs, results });
    const done = [];
    for (const first of [1, 13]) {
      await untilWaiting(jobs, { takers: 4 });
      for (const job of numbers(first, first + 11)) await jobs.put(job);
      while (done.length < first + 11) done.push(await results.take());
    }
    await jobs.close();
    await servers;
    expect(ascending(done.map(({ job }) => job))).toEqual(numbers(1, 24));
    expect(new Set(done.map(({ node }) => node))).toEqual(new Set([1, 2, 3, 4]));
  });
});

describe("waiters", () => {
  test("takers from several clients are served in their order of arrival", async () => {
    const channel = open();
    const takes = [];
    for (const n of numbers(1, 4)) {
      takes.push(world.connect().channel(channel.name).take());
      await untilWaiting(channel, { takers: n });
    }
    const late = channel.tryTake();
    await channel.putMany([1, 2, 3, 4]);
    expect([await Promise.all(takes), await late]).toEqual([[1, 2, 3, 4], undefined]);
  });

  test.each([0, 1])("putters get in by arrival and not by priority, at capacity %i", async (capacity) => {
    const channel = open({ capacity });
    await channel.tryPut(0);
    const puts = [];
    for (const n of numbers(1, 4)) {
      puts.push(world.connect().channel(channel.name).put(n, { priority: -n }));
      await untilWaiting(channel, { putters: n });
    }
    if (capacity > 0) await channel.take();
    expect(await channel.tryPut("a newcomer")).toBe(false);
    const taken = [];
    for (const _ of puts) taken.push(await channel.take());
    await Promise.all(puts);
    expect(taken).toEqual([1, 2, 3, 4]);
  });

  test.each([0, undefined])("a take that is aborted, timed out or closed consumes nothing at %s", async (capacity) => {
    const channel = open({ capacity });
    const other = world.connect();
    const abort = new AbortController();
    const aborted = failureOf(channel.take({ signal: abort.signal }));
    const closed = failureOf(other.channel(channel.name).take());
    await untilWaiting(channel, { takers: 2 });
    abort.abort("enough");
    await other.close();
    expect([await aborted, (await closed).code]).toEqual(["enough", "closed"]);
    expect(await failureOf(channel.take({ timeoutMs: 20 }))).toMatchObject({ code: "timeout" });
    expect(await Promise.all([channel.put(1), channel.take()])).toEqual([undefined, 1]);
  });

  test("the take of a cancelled job consumes nothing", async () => {
    const channel = open();
    const job = await world.cluster.spawn("take", channel);
    await untilWaiting(channel, { takers: 1 });
    await job.cancel();
    await untilWaiting(channel, { takers: 0 });
    await channel.put(1);
    expect(await channel.take()).toBe(1);
  });

  test.each([0, 1])("the item of an aborted put never appears, at capacity %i", async (capacity) => {
    const channel = open({ capacity });
    const first = channel.put("a");
    const abort = new AbortController();
    const aborted = failureOf(channel.put("b", { signal: abort.signal }));
    await untilWaiting(channel, { putters: 2 - capacity });
    abort.abort();
    expect((await aborted).name).toBe("AbortError");
    expect([await channel.take(), await first, await channel.tryTake()]).toEqual(["a", undefined, undefined]);
  });
});

describe("loops", () => {
  test("twenty loops share five items and all end at the close", async () => {
    const channel = open();
    const loops = numbers(1, 20).map(() => channel.collect());
    for (const n of numbers(1, 5)) await channel.put(n);
    await channel.close();
    expect(ascending((await Promise.all(loops)).flat())).toEqual([1, 2, 3, 4, 5]);
  });

  test.each([1, 2, 50, 199])("leaving a loop after %i items leaves the rest in order", async (count) => {
    const channel = open();
    await channel.putMany(numbers(1, 200));
    for await (const n of channel) if (n === count) break;
    expect(await channel.takeMany(200)).toEqual(numbers(count + 1, 200));
  });

  test("a loop that is aborted in its body yields no more, and leaves the rest", async () => {
    const channel = open();
    await channel.putMany(numbers(1, 100));
    const abort = new AbortController();
    const loop = Array.fromAsync(channel.values({ signal: abort.signal }), (n) => n === 20 && abort.abort("enough"));
    expect(await failureOf(loop)).toBe("enough");
    expect(await channel.takeMany(100)).toEqual(numbers(21, 100));
  });

  test("a loop whose body is stuck does not keep its batch from another loop", async () => {
    const channel = open();
    await channel.putMany(numbers(1, 100));
    await channel.close();
    for await (const n of channel) {
      if (n < 20) continue;
      expect(ascending(await world.connect().channel(channel.name).collect())).toEqual(numbers(21, 100));
    }
    expect(await channel.stats()).toMatchObject({ totalOut: 100 });
  });

  test("loops that advance in step never starve one another", async () => {
    const channel = open();
    await channel.putMany(numbers(1, 60));
    await channel.close();
    const loops = numbers(1, 3).map(() => world.connect().channel(channel.name).values());
    const rounds = [];
    for (const _ of numbers(1, 20)) rounds.push(...(await Promise.all(loops.map((loop) => loop.next()))));
    await Promise.all(loops.map((loop) => loop.return()));
    expect(ascending(rounds.map(({ value }) => value))).toEqual(numbers(1, 60));
  });
});

describe("length", () => {
  test("each iteration yields the length and goes on from the last", async () => {
    const channel = open({ length: 10, capacity: 4 });
    const producer = await world.cluster.spawn("produce", { channel, count: 100 });
    expect(await channel.collect()).toEqual(numbers(1, 10));
    expect(await world.connect().channel(channel.name).collect()).toEqual(numbers(11, 20));
    expect(await channel.isOpen()).toBe(true);
    await producer.cancel();
  });

  test("autoclose closes the channel after one iteration, which stops its producer", async () => {
    const channel = open({ length: 10, capacity: 4, autoclose: true });
    const producer = failureOf(channel.putMany(numbers(1, 100)));
    expect(await channel.collect()).toEqual(numbers(1, 10));
    expect([await channel.isOpen(), (await producer).code]).toEqual([false, "closed"]);
  });

  test("an iteration that is cut short gives what came and then says how many", async () => {
    const channel = open({ length: 10 });
    await channel.putMany(numbers(1, 5));
    await channel.close();
    const seen = [];
    const error = await failureOf(Array.fromAsync(channel, (item) => seen.push(item)));
    expect(seen).toEqual(numbers(1, 5));
    expect(error).toMatchObject({ code: "closed", message: expect.stringContaining("5 of 10") });
  });

  test("fullSize is the first item's encoded size times the length", async () => {
    const channel = open({ length: 10 });
    await channel.putMany([new Uint8Array(100), new Uint8Array(5)]);
    // CBOR puts two bytes before a string of 100.
    expect([await channel.fullSize(), await channel.size()]).toEqual([1020, 2]);
  });
});
