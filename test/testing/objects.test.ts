import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { fixture, toyForTest } from "./toy.ts";

const OBJECTS = [
  ["Queue", "a"],
  ["Queue", "b"],
  ["Channel", "a"],
  ["POOL", "1"],
  ["POOL", "2"],
  ["POOL_GPU", "3"],
];

test("evict and crashNode reset the objects they name and no others", async () => {
  const toy = await toyForTest({ pools: { gpu: fixture("node") } });
  const instances = () => Promise.all(OBJECTS.map((object) => toy.call(...object, "instance")));
  async function resetBy(action) {
    const before = await instances();
    await action();
    const after = await instances();
    return OBJECTS.filter((_, index) => before[index] !== after[index]).map((object) => object.join(" "));
  }

  expect(await resetBy(() => toy.evict("Queue", "a"))).toEqual(["Queue a"]);
  expect(await resetBy(() => toy.evict("Queue"))).toEqual(["Queue a", "Queue b"]);
  expect(await resetBy(() => toy.evict())).toEqual(["Queue a", "Queue b", "Channel a"]);
  expect(await resetBy(() => toy.evict("Queue", "never used"))).toEqual([]);
  expect(await resetBy(() => toy.crashNode(2))).toEqual(["POOL 2"]);
  expect(await resetBy(() => toy.crashNode(3))).toEqual(["POOL_GPU 3"]);
  expect(await resetBy(() => expect(toy.call("POOL", "1", "crash")).rejects.toThrow("crashed"))).toEqual(["POOL 1"]);

  await expect(toy.evict("Node")).rejects.toThrow('classes are Channel, Queue, Registry, not "Node"');
  await expect(toy.crashNode(0)).rejects.toThrow("an integer from 1, not 0");
});

test("evict breaks an open request and keeps the storage", async () => {
  const toy = await toyForTest();
  await toy.call("Queue", "q", "sql", "CREATE TABLE t (a); INSERT INTO t VALUES (1)");
  const held = toy.call("Queue", "q", "hold").catch((error) => error.message);
  await expect.poll(() => toy.call("Queue", "q", "activity")).toEqual({ busy: true });
  await toy.evict();
  expect(await held).toMatch("reset by the test");
  expect(await toy.call("Queue", "q", "sql", "SELECT a FROM t")).toEqual([{ a: 1 }]);
});

describe.each([true, false])("with strict %s", (strict) => {
  test("usage counts rows and requests by class, across evictions and restarts", async () => {
    const toy = await toyForTest({ strict });
    const sql = (query) => toy.call("Queue", "q", "sql", query);
    await sql("CREATE TABLE t (a)");
    const start = (await toy.usage()).Queue;

    await sql("INSERT INTO t VALUES (1), (2), (3)");
    await toy.evict();
    await toy.call("Queue", "q", "plan", { inMs: 3_600_000 });
    await toy.restart();
    await sql("SELECT a FROM t");
    await toy.call("Channel", "c", "callSelf");
    await toy.call("POOL", "1", "instance");
    await toy.object("Queue", "q").sql("INSERT INTO t SELECT a FROM t");

    const { Queue, Channel, Registry, Node, total } = await toy.usage();
    expect(Queue).toEqual({ rowsRead: start.rowsRead + 3, rowsWritten: start.rowsWritten + 4, requests: 4 });
    expect([Channel.requests, Registry.requests, Node.requests, total.requests]).toEqual([1, 0, 1, 6]);
  });

  test("a constructor that blocks concurrency finishes before the first request", async () => {
    const toy = await toyForTest({ strict });
    expect(await toy.call("Queue", "q", "isReady")).toBe(true);
  });

  test("a WebSocket reaches an object's hibernation handlers", async () => {
    const toy = await toyForTest({ strict });
    const socket = new WebSocket(toy.url.replace("http", "ws"));
    await once(socket, "open");
    socket.send("hello");
    const [{ data }] = await once(socket, "message");
    expect(data).toBe("ping got hello");
  });
});

test("a test can read an object's tables, statements and query plans", async () => {
  const toy = await toyForTest();
  const query = "SELECT b FROM t WHERE a = ?";
  await toy.call("Queue", "q", "sql", "CREATE TABLE t (a, b); CREATE INDEX by_a ON t (a)");
  await toy.call("Queue", "q", "sql", "INSERT INTO t VALUES (1, x'0102')");
  await toy.call("Queue", "q", "sql", query, 2);
  await toy.call("Queue", "q", "sql", query, 1);

  const queue = toy.object("Queue", "q");
  expect(await queue.sql(query, 1)).toEqual([{ b: [1, 2] }]);
  const statement = (await queue.statements()).find(({ sql }) => sql === query);
  expect(statement).toMatchObject({ runs: 2, bindings: [1], rowsWritten: 0 });
  expect(await queue.plan(statement)).toEqual(["SEARCH t USING INDEX by_a (a=?)"]);
  await expect(queue.sql("SELECT * FROM absent")).rejects.toThrow("no such table: absent");
});
