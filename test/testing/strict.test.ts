import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { fixture, post, startToy, toyForTest } from "./toy.ts";

const MiB = 1024 * 1024;

let toy: Awaited<ReturnType<typeof startToy>>;
let earlier = 0;

beforeAll(async () => {
  toy = await startToy({ app: fixture("app") });
});
afterAll(() => toy.stop());
beforeEach(async () => {
  earlier = (await toy.violations()).length;
});

const broken = async () => (await toy.violations()).slice(earlier).map(({ limit }) => limit);
const ping = (...call) => toy.call("Channel", "ping", ...call);

/** `attempt(allowed)` must pass unremarked, and one more must fail and be recorded. */
async function expectLimit(limit, message, allowed, attempt) {
  await attempt(allowed);
  expect(await broken()).toEqual([]);
  await expect(attempt(allowed + 1)).rejects.toThrow(message);
  expect(await broken()).toEqual([limit]);
}

describe("call depth", () => {
  const expectDepth = (allowed, attempt) => expectLimit("call depth", /depth limit.*16 hops/, allowed, attempt);

  // The hub is hop 1 and the first object hop 2.
  test("two objects that call each other fail at the seventeenth hop", () =>
    expectDepth(14, (hops) => ping("relay", hops)));

  test("fetches are hops too", () =>
    expectDepth(14, async (hops) => {
      const response = await fetch(`${toy.url}/?hops=${hops}`);
      if (!response.ok) throw new Error(await response.text());
    }));

  test("an app's service binding is a hop", () =>
    expectDepth(13, (hops) => post(toy.appUrl, "Channel", "ping", "relay", hops)));

  test("an object's calls count from its newest request, not from the one it is serving", () =>
    expectDepth(4, (hops) => ping("relayAfterEcho", 10, hops)));

  test("calls on an RpcTarget neither add a hop nor start afresh", () =>
    expectDepth(4, (hops) => ping("relay", 10, ["onNode", "viaFeed", "relay", hops])));

  // Queue 2, node 3, hub 4, channel 5.
  test.each(["viaHub", "viaLine"])("a node's calls on the hub's stub count from the node (%s)", (action) =>
    expectDepth(11, (hops) => toy.call("Queue", "q", "onNode", action, "Channel", "ping", "relay", hops)),
  );

  test("an alarm starts afresh, however deep the request that set it", () =>
    expectDepth(15, async (hops) => {
      await ping("relay", 14, ["plan", { inMs: 1, relay: hops }]);
      await toy.idle();
      const { error } = (await ping("rings")).at(-1);
      if (error) throw new Error(error);
    }));

  test("the violation names the caller", async () => {
    await expect(ping("relay", 15)).rejects.toThrow();
    expect((await toy.violations()).at(-1)).toMatchObject({ source: 'Channel "ping"', message: /relay\(\)/ });
  });
});

describe("subrequests", () => {
  const expectSubrequests = (attempt) => expectLimit("subrequests", /Too many subrequests.*10,000/, 10_000, attempt);

  test("an object may make 10,000 calls for one request", () => expectSubrequests((count) => ping("callMany", count)));

  test("a function's fetches count against its node", () =>
    expectSubrequests((count) => ping("onNode", "fetchMany", count)));

  test("an incoming request refills the count", async () => {
    await ping("callManyTwice", 5_001);
    expect(await broken()).toEqual([]);
  });

  test("calls on an RpcTarget do not count", async () => {
    await ping("onNode", "manyOnFeed", 10_001);
    expect(await broken()).toEqual([]);
  });
});

describe("row size", () => {
  const expectRowSize = (allowed, attempt) => expectLimit("row size", /SQLITE_TOOBIG.*2 MB/, allowed, attempt);
  const rows = (...call) => toy.call("Queue", "rows", ...call);

  beforeEach(() => rows("sql", "DROP TABLE IF EXISTS t; CREATE TABLE t (a, b)"));

  test("a bound blob may have 2 MB", () =>
    expectRowSize(2_000_000, (bytes) => rows("sqlWithBlobs", "SELECT length(?)", bytes)));

  test("bound text is measured in bytes", () =>
    expectRowSize(1_000_000, (times) => rows("sqlWithText", "SELECT length(?)", "é", times)));

  test("the columns of a row add up, and a refused row is not stored", async () => {
    await expectRowSize(1_000_000, (bytes) => rows("sqlWithBlobs", "INSERT INTO t VALUES (?, ?)", 1_000_000, bytes));
    expect(await rows("sql", "SELECT length(b) AS b FROM t")).toEqual([{ b: 1_000_000 }]);
  });

  test("a small update cannot grow a row past the limit", async () => {
    await rows("sqlWithBlobs", "INSERT INTO t (a) VALUES (?)", 1_999_990);
    await expectRowSize(10, (bytes) => rows("sqlWithBlobs", "UPDATE t SET b = ?", bytes));
    expect(await rows("sql", "SELECT length(b) AS b FROM t")).toEqual([{ b: 10 }]);
  });

  test("one statement may write more than 2 MB over several rows", async () => {
    await rows("sqlWithBlobs", "INSERT INTO t (a) VALUES (?), (?)", 1_500_000, 1_500_000);
    expect(await rows("sql", "SELECT count(*) AS n FROM t")).toEqual([{ n: 2 }]);
    expect(await broken()).toEqual([]);
  });
});

describe("message size", () => {
  test.each([
    ["arguments", ["send"]],
    ["a result", ["ask"]],
    ["a call on an RpcTarget", ["onNode", "sendOnFeed"]],
  ])("32 MiB is the most for %s", (_, call) =>
    expectLimit("message size", /limited to 32MiB/, 0, (over) => ping(...call, 32 * MiB - (over ? 0 : 1024))),
  );
});

test("a hub stub keeps its props on the way to a node", async () => {
  expect(await ping("onNode", "props")).toEqual({ from: "ping" });
});

test("violations outlive a restart", async () => {
  const own = await toyForTest();
  await expect(own.call("Channel", "ping", "relay", 15)).rejects.toThrow();
  await own.restart();
  expect(await own.violations()).toMatchObject([{ limit: "call depth" }]);
});

test("without strict, only workerd's own limits apply", async () => {
  const lax = await toyForTest({ strict: false });
  await lax.call("Channel", "ping", "relay", 40);
  await lax.call("Channel", "ping", "sqlWithBlobs", "SELECT length(?)", 3_000_000);
  expect(await lax.call("Channel", "ping", "onNode", "props")).toEqual({ from: "ping" });
  expect(await lax.violations()).toEqual([]);
});
