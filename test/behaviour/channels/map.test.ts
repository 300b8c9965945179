import { expect, test } from "vitest";
import { failureOf } from "../../support/cluster.ts";
import { numbers, untilWaiting, useChannels } from "./support.ts";

const { world, open } = useChannels();
const squares = (first, last) => numbers(first, last).map((n) => n * n);

test("a mapped channel has its source's length, keeps order, and closes after it", async () => {
  const source = open({ length: 10 });
  const mapped = source.map("slowSquare");
  await source.putMany(numbers(1, 10));
  expect(await mapped.collect()).toEqual(squares(1, 10));
  expect(await mapped.stats()).toMatchObject({ length: 10, open: true });
  await source.close();
  expect(await failureOf(mapped.take())).toMatchObject({ code: "closed" });
});

test.each([0, 1, 4, undefined])("maps chain, from a source of capacity %s", async (capacity) => {
  const source = open({ capacity });
  const mapped = (await source.map("square")).map("echo");
  const values = numbers(1, capacity === undefined ? 1500 : 8);
  const [, results] = await Promise.all([source.putMany(values).then(() => source.close()), mapped.collect()]);
  expect(results).toEqual(squares(1, values.length));
});

test("the source's error comes after the results", async () => {
  const source = open();
  await source.put(2);
  await source.close(new RangeError("disk full"));
  const mapped = source.map("square");
  expect(await mapped.take()).toBe(4);
  expect(await failureOf(mapped.collect())).toMatchObject({ code: "closed", cause: { message: "disk full" } });
});

test("it reads ahead by the capacity and no further, after its client has closed", async () => {
  const source = open();
  const client = world.connect();
  const into = world.name();
  await client.channel(source.name).map("square", { into, capacity: 3 }).size();
  await client.close();
  const mapped = world.cluster.channel(into);
  await source.putMany(numbers(1, 10));
  for (const taken of [0, 1]) {
    await expect.poll(() => mapped.size()).toBe(3);
    await world.local.idle();
    expect(await source.stats()).toMatchObject({ size: 7 - taken, leased: 0 });
    expect(await mapped.take()).toBe((taken + 1) ** 2);
  }
});

test("a failure closes the mapped channel, and leaves that item and the later ones in the source", async () => {
  const source = open();
  await source.putMany(numbers(1, 6));
  const seen = [];
  const error = await failureOf(Array.fromAsync(source.map("failOnThree"), (item) => seen.push(item)));
  expect(seen).toEqual([1, 2]);
  expect(error).toMatchObject({ code: "closed", cause: { code: "remote", cause: { name: "RangeError" } } });
  expect(await source.takeMany(10)).toEqual([3, 4, 5, 6]);
});

test("retries apply to each item", async () => {
  const source = open({ length: 2 });
  await source.putMany([1, 2]);
  expect(await source.map("secondTry", { retries: 1, backoff: { baseMs: 0 } }).collect()).toEqual([1, 2]);
});

test("an unknown function closes the mapped channel and takes nothing", async () => {
  const source = open();
  await source.put(1);
  expect(await failureOf(source.map("cube").take())).toMatchObject({ cause: { code: "unknown_function" } });
  expect(await source.take()).toBe(1);
});

test("a source with autoclose gives one iteration and is closed", async () => {
  const source = open({ length: 5, capacity: 2, autoclose: true });
  const producer = failureOf(source.putMany(numbers(1, 100)));
  expect(await source.map("square").collect()).toEqual(squares(1, 5));
  expect(await producer).toMatchObject({ code: "closed" });
});

test.each(["close", "delete"])("to %s the mapped channel cancels its jobs and gives their items back", async (end) => {
  const [source, queue] = [open(), await world.queue()];
  await queue.pause();
  await source.putMany([1, 2, 3]);
  const mapped = source.map("square", { queue: queue.name });
  await expect.poll(async () => (await queue.jobs({ state: "waiting" })).length).toBe(3);
  await world.local.idle();
  await mapped[end]();
  expect(await source.takeMany(5)).toEqual([1, 2, 3]);
  await expect.poll(async () => (await queue.jobs({ state: "cancelled" })).length).toBe(3);
});

test("deleting the source fails a reader of the mapped channel", async () => {
  const source = open();
  const mapped = source.map("square");
  const reader = failureOf(mapped.collect());
  await untilWaiting(mapped, { takers: 1 });
  await source.delete();
  expect(await reader).toMatchObject({ code: "closed", message: expect.stringContaining("deleted") });
});

test("a queue with less room than a batch still serves a map", async () => {
  const [source, queue] = [open({ length: 12 }), await world.queue({ capacity: 4, concurrency: 1 })];
  await source.putMany(numbers(1, 12));
  expect(await source.map("square", { queue: queue.name }).collect()).toEqual(squares(1, 12));
});

test("the same map again is the same map, and anything else into its channel is refused", async () => {
  const source = open();
  const into = world.name();
  const mapped = source.map("square", { into });
  await source.putMany([2, 3]);
  expect([await mapped.take(), await source.map("square", { into }).take()]).toEqual([4, 9]);
  expect(await failureOf(source.map("echo", { into }).take())).toMatchObject({ code: "conflict" });
  expect(await failureOf(mapped.put(1))).toMatchObject({ code: "conflict" });
});

test("into may be a handle, whose options count before the source's", async () => {
  const [source, into] = [open({ length: 2, capacity: 9 }), open({ capacity: 1 })];
  await source.putMany([2, 3]);
  expect(await source.map("square", { into }).stats()).toMatchObject({ length: 2, capacity: 1 });
  expect(await into.collect()).toEqual([4, 9]);
});

test("bad options are invalid", async () => {
  const source = open();
  for (const options of [{ capacity: 0 }, { retries: -1 }, { into: source.name }, { into: "" }, { onto: "x" }]) {
    const error = await failureOf((async () => source.map("square", options).take())());
    expect(error.code, JSON.stringify(options)).toBe("invalid");
  }
});
