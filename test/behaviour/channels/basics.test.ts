import * as fc from "fast-check";
import { ref } from "spawnat";
import { describe, expect, test } from "vitest";
import { failureOf } from "../../support/cluster.ts";
import { ascending, numbers, untilWaiting, useChannels } from "./support.ts";

const { world, open } = useChannels();

describe("order", () => {
  test("numbers that are their own priority are taken in ascending order", async () => {
    const channel = open();
    const values = await fc.sample(fc.double({ noNaN: true, noDefaultInfinity: true }), { seed: 1, numRuns: 50 });
    await Promise.all(values.map((value) => channel.put(value, { priority: value })));
    const taken = [];
    for (const _ of values) taken.push(await channel.take());
    expect(taken).toEqual(ascending(values));
  });

  test("items of equal priority keep their order of arrival", async () => {
    const channel = open();
    for (const n of numbers(1, 5)) await channel.put(n, { priority: 7 });
    expect(await channel.takeMany(10)).toEqual([1, 2, 3, 4, 5]);
  });

  test("putMany takes a function for the priority", async () => {
    const channel = open();
    await channel.putMany(["ccc", "a", "bb"], { priority: (text) => text.length });
    expect(await channel.takeMany(2)).toEqual(["a", "bb"]);
  });

  test("a value of several megabytes keeps its place and its bytes", async () => {
    const channel = open();
    const large = new Uint8Array(5_000_000).fill(7, 4_000_000);
    await channel.putMany([1, large, 2]);
    await (await channel.lease()).release();
    const taken = [await channel.take(), await channel.take(), await channel.take()];
    expect([taken[0], Buffer.compare(taken[1], large), taken[2]]).toEqual([1, 0, 2]);
  });
});

describe("looking without taking", () => {
  test("peek and wait block until there is an item, and leave it", async () => {
    const channel = open();
    const looks = Promise.all([channel.peek(), channel.wait()]);
    await untilWaiting(channel, { takers: 2 });
    expect(await channel.isReady()).toBe(false);
    await channel.put("a");
    expect(await looks).toEqual(["a", undefined]);
    expect([await channel.isReady(), await channel.size(), await channel.take()]).toEqual([true, 1, "a"]);
  });

  test("stats counts items, leases, waiters and totals", async () => {
    const channel = open({ capacity: 3 });
    await channel.putMany([1, 2, 3]);
    await channel.take();
    await channel.lease();
    await channel.put(4);
    const blocked = channel.put(5);
    expect(await channel.stats()).toEqual({
      ...{ capacity: 3, size: 2, leased: 1, waiters: { takers: 0, putters: 1 } },
      ...{ totalIn: 4, totalOut: 1, open: true, ready: true },
    });
    expect(await channel.clear()).toBe(2);
    await blocked;
    expect(await channel.takeMany(5)).toEqual([5]);
  });

  test("tryPut and tryTake never wait, and an undefined item is an item", async () => {
    const channel = open({ capacity: 1 });
    expect(await channel.tryTake()).toBeUndefined();
    expect([await channel.tryPut(undefined), await channel.tryPut(2)]).toEqual([true, false]);
    expect([await channel.tryTake(), await channel.tryTake()]).toStrictEqual([{ value: undefined }, undefined]);
  });

  test("of two tryTakes that race for one item, one gets it", async () => {
    const channel = open();
    await channel.put(1);
    const got = await Promise.all([channel.tryTake(), world.connect().channel(channel.name).tryTake()]);
    expect(got.toSorted()).toEqual([{ value: 1 }, undefined]);
  });

  test("the list of channels has those that were made and not deleted", async () => {
    const [kept, deleted, onlyRead] = [open(), open(), open()];
    await Promise.all([kept.put(1), deleted.put(1), onlyRead.size()]);
    await deleted.delete();
    const names = await world.cluster.channels();
    expect([kept, deleted, onlyRead].map(({ name }) => names.includes(name))).toEqual([true, false, false]);
  });
});

describe("closing", () => {
  test("takers get what is left, and then takes and puts fail", async () => {
    const channel = open({ capacity: 1 });
    await channel.put(1);
    const blocked = failureOf(channel.put(2));
    await channel.close();
    expect(await blocked).toMatchObject({ code: "closed" });
    expect([await channel.isOpen(), await channel.take()]).toEqual([false, 1]);
    for (const method of ["take", "tryTake", "peek", "wait", "lease"]) {
      expect(await failureOf(channel[method]()), method).toMatchObject({ code: "closed" });
    }
    for (const method of ["put", "tryPut", "putMany"]) {
      expect(await failureOf(channel[method]([3])), method).toMatchObject({ code: "closed" });
    }
  });

  test("a loop gets the items and then the error of the close", async () => {
    const channel = open();
    await channel.put(5);
    await channel.close(new RangeError("out of paper"));
    await channel.close(new Error("too late to count"));
    const loop = channel.values();
    expect(await loop.next()).toEqual({ value: 5, done: false });
    expect(await failureOf(loop.next())).toMatchObject({
      code: "closed",
      cause: { name: "RangeError", message: "out of paper" },
    });
  });

  test("a channel bound to a job that fails halfway gives the items and then the job's error", async () => {
    const channel = open({ capacity: 1 });
    await channel.bind(await world.cluster.spawn("produce", { channel, count: 3, fail: "halfway" }));
    const seen = [];
    const error = await failureOf(Array.fromAsync(channel, (item) => seen.push(item)));
    expect(seen).toEqual([1, 2, 3]);
    expect(error).toMatchObject({ code: "closed", cause: { code: "remote", cause: { message: "halfway" } } });
  });

  test("a channel bound to a job that has already succeeded closes", async () => {
    const channel = open();
    const future = await world.cluster.spawn("produce", { channel, count: 2 });
    await future.wait();
    await channel.bind(future);
    expect(await channel.collect()).toEqual([1, 2]);
  });

  test("a channel bound to a cancelled job, or to one that never was, does not hang", async () => {
    const [first, second] = [open(), open()];
    const future = await world.cluster.spawn("square", 1, { delayMs: 3_600_000 });
    await first.bind(future);
    await future.cancel();
    await second.bind(`${future.id.slice(0, -16)}${"x".repeat(16)}`);
    expect(await failureOf(first.take())).toMatchObject({ code: "closed", cause: { code: "cancelled" } });
    expect(await failureOf(second.take())).toMatchObject({ code: "closed", cause: { code: "not_found" } });
  });

  test("deleting fails every waiter, and frees the name for other options", async () => {
    const [empty, full] = [open({ capacity: 1 }), open({ capacity: 1 })];
    await full.put(1);
    const waits = [empty.take(), empty.peek(), empty.lease(), empty.collect(), full.put(2)].map(failureOf);
    await Promise.all([untilWaiting(empty, { takers: 4 }), untilWaiting(full, { putters: 1 })]);
    await Promise.all([empty.delete(), full.delete()]);
    for (const error of await Promise.all(waits)) {
      expect(error).toMatchObject({ code: "closed", message: expect.stringContaining("deleted") });
    }
    expect(await world.cluster.channel(full.name, { capacity: 9 }).stats()).toMatchObject({ size: 0, capacity: 9 });
  });
});

describe("leases", () => {
  test("a released item returns to its place, and an acknowledged one is gone", async () => {
    const channel = open();
    await channel.putMany([1, 2, 3]);
    const [first, second] = [await channel.lease(), await channel.lease()];
    await Promise.all([first.release(), second.ack()]);
    expect(await channel.takeMany(5)).toEqual([1, 3]);
  });

  test("an item returns when its lease runs out, and the stale lease changes nothing", async () => {
    const channel = open();
    await channel.put("a");
    const stale = await channel.lease({ leaseMs: 60_000 });
    const next = channel.lease({ leaseMs: 3_600_000 });
    await untilWaiting(channel, { takers: 1 });
    await stale.extend(1);
    expect((await next).value).toBe("a");
    for (const method of ["ack", "release", "extend"]) {
      expect(await failureOf(stale[method]()), method).toMatchObject({ code: "expired" });
    }
    expect(await channel.stats()).toMatchObject({ size: 0, leased: 1, totalOut: 0 });
  });

  test("extend keeps an item past its first time", async () => {
    const channel = open();
    await channel.putMany(["kept", "dropped"]);
    const kept = await channel.lease({ leaseMs: 60_000 });
    await channel.lease({ leaseMs: 60_000 });
    await kept.extend(600_000);
    await world.local.advance(61_000, { jump: true });
    expect(await channel.takeMany(2)).toEqual(["dropped"]);
    await kept.ack();
  });

  test("a closed channel has not ended while a leased item may come back", async () => {
    const channel = open();
    await channel.put(1);
    const lease = await channel.lease();
    await channel.close();
    const rest = channel.collect();
    await untilWaiting(channel, { takers: 1 });
    await lease.release();
    expect(await rest).toEqual([1]);
  });
});

describe("bad input", () => {
  test.each([
    [{ capacity: -1 }, "capacity"],
    [{ capacity: 1.5 }, "capacity"],
    [{ capacity: "3" }, "capacity"],
    [{ length: 0 }, "length"],
    [{ length: Number.NaN }, "length"],
    [{ autoclose: true }, "length"],
    [{ capacty: 3 }, "capacity"],
  ])("the options %o are invalid", async (options, named) => {
    const error = await failureOf((async () => open(options).put(1))());
    expect(error).toMatchObject({ code: "invalid", message: expect.stringContaining(named) });
  });

  test("a bad priority, count, time or value is invalid, and stores nothing", async () => {
    const channel = open();
    const attempts = [
      ["priority", channel.put(1, { priority: Number.NaN })],
      ["priority", channel.tryPut(1, { priority: Number.POSITIVE_INFINITY })],
      ["values[1]", channel.putMany([1, 2], { priority: (n) => (n === 2 ? Number.NaN : n) })],
      ["values[1]", channel.putMany([1, () => {}])],
      ["max", channel.takeMany(0)],
      ["max", channel.takeMany(1.5)],
      ["max", channel.takeMany()],
      ["leaseMs", channel.lease({ leaseMs: 0 })],
      ["length", channel.fullSize()],
    ].map(async ([named, attempt]) =>
      expect(await failureOf(attempt)).toMatchObject({ code: "invalid", message: expect.stringContaining(named) }),
    );
    await Promise.all(attempts);
    expect(await channel.size()).toBe(0);
  });

  test("options that clash with the stored ones are a conflict that shows both", async () => {
    const channel = open({ capacity: 4 });
    await channel.put(1);
    const error = await failureOf(world.cluster.channel(channel.name, { capacity: 5 }).take());
    expect(error).toMatchObject({ code: "conflict", message: expect.stringMatching(/"capacity":4.*"capacity":5/) });
    expect(await world.cluster.channel(channel.name).take()).toBe(1);
  });
});

describe("handles as values", () => {
  test("one node puts and another takes", async () => {
    const channel = open();
    const taken = world.cluster.callAt(3, "take", channel);
    await world.cluster.callAt(2, "put", { channel, value: 1 });
    expect(await taken).toBe(1);
  });

  test("handles in a result work", async () => {
    const { channel, future } = await world.cluster.call("makeChannel", world.name());
    expect([await channel.take(), await future.fetch()]).toEqual(["from a node", 36]);
  });

  test("a future from one node is fetched by a job on another", async () => {
    expect(await world.cluster.callAt(3, "plusOne", await world.cluster.spawnAt(2, "square", 7))).toBe(50);
  });

  test("handles in an item work, and carry their options", async () => {
    const [requests, replies] = [open(), open({ capacity: 7 })];
    await requests.put(new Map([["to", [replies, await world.cluster.spawn("square", 3)]]]));
    const [channel, future] = (await world.connect().channel(requests.name).take()).get("to");
    await channel.put(await future.fetch());
    expect(await world.cluster.channel(replies.name).stats()).toMatchObject({ capacity: 7, size: 1 });
    expect(await replies.take()).toBe(9);
  });

  test("a handle in a variable works for a client, through vars, and through ref", async () => {
    const channel = open();
    await channel.putMany([1, 2, 3]);
    await world.cluster.saveAt(2, "inbox", channel);
    expect(await (await world.cluster.getFrom(2, "inbox")).take()).toBe(1);
    expect(await world.cluster.callAt(2, "takeFromVariable", "inbox")).toBe(2);
    expect(await world.cluster.callAt(2, "take", ref("inbox"))).toBe(3);
  });
});
