import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { startToy, toyForTest } from "./toy.ts";

const HOUR = 3_600_000;
/** Real time passes too. A test never takes this long, and the steps under test are far longer. */
const SLACK_MS = 60_000;

let toy: Awaited<ReturnType<typeof startToy>>;

beforeAll(async () => {
  toy = await startToy();
});
afterEach(async () => {
  for (const name of ["q", "failing"]) await toy.call("Queue", name, "wipe");
});
afterAll(() => toy.stop());

function expectJustAfter(actual, expected) {
  expect(actual).toBeGreaterThanOrEqual(expected);
  expect(actual).toBeLessThan(expected + SLACK_MS);
}

async function ringsOf(toy, name) {
  return (await toy.call("Queue", name, "rings")).map(({ at }) => at);
}

describe.each([true, false])("advance, with strict %s", (strict) => {
  test("moves Date in the hub and the nodes together", async () => {
    const toy = await toyForTest({ strict });
    const expected = Date.now() + 5 * HOUR;
    await Promise.all([toy.advance(2 * HOUR), toy.advance(3 * HOUR)]);
    const times = [toy.now(), await toy.call("Queue", "q", "clock"), await toy.call("POOL", "1", "clock")];
    for (const time of times.flat()) expectJustAfter(time, expected);
  });

  test("stops at each alarm on the way, in every object", async () => {
    const toy = await toyForTest({ strict });
    const first = await toy.call("Queue", "a", "plan", { inMs: HOUR, everyMs: HOUR });
    const other = await toy.call("Queue", "b", "plan", { inMs: 2.5 * HOUR });
    await toy.advance(3.5 * HOUR);
    const rings = await ringsOf(toy, "a");
    expect(rings).toHaveLength(3);
    for (const [index, at] of rings.entries()) expectJustAfter(at, first + index * HOUR);
    expectJustAfter((await ringsOf(toy, "b"))[0], other);
    expect(await toy.alarms()).toEqual([{ className: "Queue", name: "a", at: rings[2] + HOUR }]);
  });
});

describe("advance", () => {
  test("with jump, runs an overdue alarm once, at the end", async () => {
    const first = await toy.call("Queue", "q", "plan", { inMs: HOUR, everyMs: HOUR });
    await toy.advance(5 * HOUR, { jump: true });
    const rings = await ringsOf(toy, "q");
    expect(rings).toHaveLength(1);
    expectJustAfter(rings[0], first + 4 * HOUR);
  });

  test("waits for the work an alarm sets off, which may set the next", async () => {
    await toy.call("Queue", "q", "plan", { inMs: HOUR, everyMs: HOUR, workMs: 50 });
    await toy.advance(3.5 * HOUR);
    expect(await ringsOf(toy, "q")).toHaveLength(3);
  });

  test("goes on past an object that stays busy", async () => {
    const held = toy.call("Queue", "q", "hold");
    await toy.call("Queue", "q", "plan", { inMs: HOUR, everyMs: HOUR });
    await toy.advance(20.5 * HOUR);
    expect(await ringsOf(toy, "q")).toHaveLength(20);
    await toy.call("Queue", "q", "release");
    await held;
  });

  test("goes on past an alarm that keeps failing", async () => {
    await toy.call("Queue", "failing", "plan", { inMs: HOUR, fail: true });
    const at = await toy.call("Queue", "q", "plan", { inMs: 2 * HOUR });
    await toy.advance(3 * HOUR);
    expectJustAfter((await ringsOf(toy, "q"))[0], at);
  });

  test("brings a later alarm nearer, so that it rings by itself", async () => {
    const at = await toy.call("Queue", "q", "plan", { inMs: HOUR });
    await toy.advance(at - toy.now() - 300);
    await expect.poll(() => ringsOf(toy, "q")).toHaveLength(1);
    expectJustAfter((await ringsOf(toy, "q"))[0], at);
  });

  test("leaves getAlarm saying what was set, and a deleted alarm silent", async () => {
    await toy.advance(HOUR);
    const at = await toy.call("Queue", "q", "plan", { inMs: 2 * HOUR });
    await toy.advance(HOUR);
    expect(await toy.call("Queue", "q", "getAlarm")).toBe(at);
    expect(await toy.object("Queue", "q").alarm()).toBe(at);
    await toy.call("Queue", "q", "deleteAlarm");
    await toy.advance(2 * HOUR);
    expect(await ringsOf(toy, "q")).toEqual([]);
    expect(await toy.object("Queue", "q").alarm()).toBeNull();
  });

  test("does not wake an evicted object whose alarm is not reached", async () => {
    await toy.call("Queue", "q", "plan", { inMs: 2 * HOUR });
    await toy.evict();
    const before = await toy.usage();
    await toy.advance(HOUR);
    expect(await toy.usage()).toEqual(before);
  });

  test.each([
    ["an eviction", (toy) => toy.evict()],
    ["a restart", (toy) => toy.restart()],
    ["a kill and a restart", (toy) => toy.kill().then(toy.restart)],
    [
      "a SIGKILL from outside",
      async (toy) => {
        const pid = toy.pid();
        process.kill(pid, "SIGKILL");
        await expect.poll(() => toy.pid()).not.toBe(pid);
        await expect.poll(() => toy.call("Registry", "registry", "isReady")).toBe(true);
      },
    ],
  ])("keeps the clock and the alarms through %s", async (_, disturb) => {
    const at = await toy.call("Queue", "q", "plan", { inMs: 3 * HOUR });
    await toy.advance(2 * HOUR);
    await disturb(toy);
    expectJustAfter((await toy.call("POOL", "1", "clock"))[0], at - HOUR);
    await toy.advance(2 * HOUR);
    const rings = await ringsOf(toy, "q");
    expect(rings).toHaveLength(1);
    expectJustAfter(rings[0], at);
  });

  test("refuses a duration that is negative or not finite", async () => {
    for (const ms of [-1, Number.NaN, Number.POSITIVE_INFINITY, "5", undefined]) {
      await expect(toy.advance(ms)).rejects.toThrow("advance: ms must be a finite number from 0 up");
    }
  });
});

describe("idle", () => {
  test("waits for a due alarm and the work it sets off, but not for a later alarm", async () => {
    await toy.call("Queue", "q", "plan", { inMs: 1, everyMs: HOUR, workMs: 100 });
    await toy.idle();
    const [rang] = await ringsOf(toy, "q");
    expect(await toy.object("Queue", "q").alarm()).toBe(rang + HOUR);
  });

  test("names what is still busy when its time is up", async () => {
    const held = toy.call("Channel", "slow", "hold");
    await expect.poll(() => toy.call("Channel", "slow", "activity")).toEqual({ busy: true });
    await expect(toy.idle({ timeoutMs: 20 })).rejects.toThrow('not idle after 20 ms: Channel "slow" is busy');
    await toy.call("Channel", "slow", "release");
    await held;
    await toy.idle();
  });
});
