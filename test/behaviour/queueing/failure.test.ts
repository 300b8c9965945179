import { describe, expect, test } from "vitest";
import { failureOf } from "../../support/cluster.ts";
import { DAY, HOUR } from "./functions.ts";
import { countsOf, fetchAll, range, reaches, runOrder, useJobs } from "./support.ts";

const world = useJobs();

describe("retries", () => {
  test("a high-priority retry runs before the low jobs that wait", async () => {
    const queue = await world.queue({ concurrency: 1 }, { single: true });
    await queue.pause();
    const low = await world.cluster.spawnMany("stamp", range(10), { queue: queue.name, priority: 5 });
    const options = { queue: queue.name, priority: 1, retries: 1, backoff: { baseMs: 0 } };
    const high = await world.cluster.spawn("flaky", { times: 1, label: "high" }, options);
    await queue.resume();
    expect(await runOrder([...low, high])).toEqual(["high", ...range(10)]);
  });

  test("the backoff doubles up to its cap, and each attempt's error is kept", async () => {
    const backoff = { baseMs: HOUR, maxMs: 4 * HOUR };
    const future = await world.cluster.spawn("flaky", { times: 9 }, { retries: 5, backoff });
    await world.local.advance(DAY);
    const { state, failures, error } = await future.wait();
    expect(state).toBe("failed");
    expect(error.cause).toMatchObject({ name: "RangeError", message: "attempt 6 failed" });
    expect(failures.map(({ attempt, error }) => [attempt, error.cause.message])).toEqual(
      range(6).map((index) => [index + 1, `attempt ${index + 1} failed`]),
    );
    for (const [index, hours] of [1, 2, 4, 4, 4].entries()) {
      const waited = failures[index + 1].at - failures[index].at;
      expect(waited).toBeGreaterThanOrEqual((hours * HOUR) / 2);
      expect(waited).toBeLessThan(hours * HOUR + 60_000);
    }
  });

  test("jobs that fail together come back at different times", async () => {
    const queue = await world.queue();
    const inputs = range(20).map(() => ({ times: 1 }));
    const options = { queue: queue.name, retries: 1, backoff: { baseMs: HOUR } };
    const futures = await world.cluster.spawnMany("flaky", inputs, options);
    const delayed = await Promise.all(futures.map((future) => reaches(future, { state: "delayed" })));
    const waits = delayed.map(({ runAt, failures }) => runAt - failures[0].at);
    expect(new Set(waits).size).toBeGreaterThan(15);
    await queue.clear();
  });

  test("a function's own retries apply, and a spawn overrides them", async () => {
    expect(await world.cluster.call("stubborn", { times: 2 })).toMatchObject({ attempt: 3 });
    const future = await world.cluster.spawn("stubborn", { times: 2 }, { retries: 0 });
    expect(await future.wait()).toMatchObject({ state: "failed", attempt: 1 });
  });

  test("only the last 50 errors are kept", async () => {
    const future = await world.cluster.spawn("flaky", { times: 55 }, { retries: 60, backoff: { baseMs: 0 } });
    const { state, failures } = await future.wait();
    expect([state, failures.length, failures[0].attempt]).toEqual(["succeeded", 50, 6]);
  });

  test("noRetry fails the job at once with the error it was given", async () => {
    const { state, attempt, error } = await (await world.cluster.spawn("declined")).wait();
    expect([state, attempt, error.code]).toEqual(["failed", 1, "remote"]);
    expect(error.cause).toMatchObject({ name: "TypeError", message: "card declined" });
  });

  test("retryAfter replaces the backoff, and needs a retry to spend", async () => {
    const future = await world.cluster.spawn("throttled", 3 * HOUR, { retries: 1 });
    const { runAt, failures } = await reaches(future, { state: "delayed" });
    expect([runAt - failures[0].at, failures[0].error.cause.message]).toEqual([3 * HOUR, "slow down"]);
    await world.local.advance(3 * HOUR);
    expect(await future.fetch()).toMatchObject({ attempt: 2 });
    expect((await failureOf(world.cluster.call("throttled", 10))).cause.message).toBe("slow down");
  });

  test("retryAfter with a bad wait fails the attempt and says why", async () => {
    const error = await failureOf(world.cluster.call("throttled", Number.NaN));
    expect(error.message).toContain("The wait of retryAfter must be from 0");
  });
});

describe("maxDurationMs", () => {
  test("an attempt that overruns has its signal aborted, and its late result is ignored", async () => {
    const future = await world.cluster.spawn("lingering", undefined, { maxDurationMs: HOUR });
    await reaches(future, { progress: "started" });
    await world.local.advance(HOUR, { jump: true });
    expect(await failureOf(future.fetch())).toMatchObject({ code: "timeout" });
    await expect.poll(() => world.cluster.call("abortReason", future.id)).toBe("timeout");
    expect(await future.status()).toMatchObject({ state: "failed", attempt: 1 });
  });

  test("the default is ten minutes, an overrun spends a retry, and Infinity lifts the limit", async () => {
    const limited = await world.cluster.spawn("lingering", undefined, { retries: 1, backoff: { baseMs: 0 } });
    const endless = await world.cluster.spawn("lingering", undefined, { maxDurationMs: Number.POSITIVE_INFINITY });
    for (const future of [limited, endless]) await reaches(future, { progress: "started" });
    await world.local.advance(10 * 60_000, { jump: true });
    expect(await limited.fetch()).toBe("second");
    expect((await limited.status()).failures).toMatchObject([
      { error: { message: expect.stringContaining("600000") } },
    ]);
    expect(await endless.status()).toMatchObject({ state: "running", attempt: 1 });
    await endless.cancel();
  });
});

describe("dead letters", () => {
  test("a failed job is listed, and retry runs it again under its id with its retries afresh", async () => {
    const queue = await world.queue();
    const options = { queue: queue.name, retries: 1, backoff: { baseMs: 0 } };
    const future = await world.cluster.spawn("flaky", { times: 3 }, options);
    await Promise.all([future.wait(), world.cluster.call("echo", 1, options)]);
    expect([...(await queue.jobs({ state: "failed" }))]).toMatchObject([{ id: future.id, error: { code: "remote" } }]);
    await future.retry();
    expect(await future.fetch()).toMatchObject({ attempt: 4 });
    expect(await failureOf(future.retry())).toMatchObject({ code: "conflict" });
    expect(await countsOf(queue)).toEqual({ succeeded: 2 });
  });

  test("retryFailed runs each failed job once more, however many there are", async () => {
    const queue = await world.queue();
    const inputs = range(600).map((index) => ({ times: index < 10 ? 9 : 1 }));
    const futures = await world.cluster.spawnMany("flaky", inputs, { queue: queue.name });
    await expect.poll(() => countsOf(queue)).toEqual({ failed: 600 });
    expect(await queue.retryFailed()).toBe(600);
    await fetchAll(futures.slice(10));
    await expect.poll(() => countsOf(queue)).toEqual({ failed: 10, succeeded: 590 });
    expect((await queue.jobs({ state: "failed" })).map(({ attempt }) => attempt)).toEqual(Array(10).fill(2));
  });

  test("a retried job outlives the time at which its failure would have expired", async () => {
    const queue = await world.queue();
    const future = await world.cluster.spawn("flaky", { times: 1 }, { queue: queue.name, keepMs: HOUR });
    await future.wait();
    await queue.pause();
    await future.retry();
    await world.local.advance(2 * HOUR);
    await queue.resume();
    expect(await future.fetch()).toMatchObject({ attempt: 2 });
  });
});

describe.each(["zodOrder", "valibotOrder"])("validation by %s", (name) => {
  test("the function gets the schema's output", async () => {
    expect(await world.cluster.call(name, { lines: [{ count: 2 }] })).toEqual({ lines: [{ count: 2 }], note: "none" });
  });

  test("invalid input fails with the field's path, and is not retried", async () => {
    const future = await world.cluster.spawn(name, { lines: [{ count: 2 }, { count: "two" }] });
    const { state, attempt, error } = await future.wait();
    expect([state, attempt, error.code]).toEqual(["failed", 1, "invalid"]);
    expect(error.message).toContain("input.lines[1].count: ");
  });
});

test("a schema may be asynchronous", async () => {
  expect(await world.cluster.call("asyncChecked", "free")).toBe("free");
  expect((await failureOf(world.cluster.call("asyncChecked", "taken"))).message).toContain("input: is taken");
});

describe("bad options", () => {
  const durations = ["delayMs", "keepMs"].flatMap((option) =>
    [-1, Number.NaN, Number.POSITIVE_INFINITY, "5", null, 400 * DAY].map((ms) => [{ [option]: ms }, `${option} must`]),
  );

  test.each([
    ...durations,
    ...[0, -1, Number.NaN].map((maxDurationMs) => [{ maxDurationMs }, "maxDurationMs must"]),
    ...[new Date(Number.NaN), "tomorrow", "2027-02-30T00:00Z", "2027-01-01T00:00", Number.POSITIVE_INFINITY].map(
      (at) => [{ at }, "at must be a valid Date"],
    ),
    [{ at: Date.now() + 800 * DAY }, "a year ahead"],
    [{ at: 0, delayMs: 1 }, "not both"],
    [{ retries: -1 }, "retries must"],
    [{ retries: 1.5 }, "retries must"],
    [{ backoff: { baseMs: -1 } }, "backoff.baseMs must"],
    [{ backoff: 1000 }, "backoff must"],
    [{ priority: Number.NaN }, "priority must"],
    [{ key: "" }, "key must"],
    [{ group: 7 }, "group must"],
    [{ after: [Promise.resolve()] }, "not awaited"],
    [{ delay: 5 }, '"delayMs"'],
    [{ retires: 5 }, '"retries"'],
    [{ backoff: { basMs: 5 } }, '"baseMs"'],
  ])("spawn refuses %o and stores nothing", async (options, message) => {
    const queue = world.cluster.queue("refusals");
    const error = await failureOf(world.cluster.spawn("echo", 1, { queue: queue.name, ...options }));
    expect(error).toMatchObject({ code: "invalid", message: expect.stringContaining(message) });
    expect(await countsOf(queue)).toEqual({});
  });

  test.each([
    [{ concurrency: 0 }, "concurrency must"],
    [{ groupConcurrency: 1.5 }, "groupConcurrency must"],
    [{ capacity: -1 }, "capacity must"],
    [{ rateLimit: { count: 1, perMs: Number.POSITIVE_INFINITY } }, "rateLimit.perMs must"],
    [{ rateLimit: { count: 1 } }, "rateLimit.perMs is required"],
    [{ ratelimit: null }, '"rateLimit"'],
  ])("configure refuses %o and changes nothing", async (settings, message) => {
    const queue = await world.queue({ concurrency: 3 });
    const before = (await queue.stats()).settings;
    const error = await failureOf(queue.configure({ pool: null, ...settings }));
    expect(error).toMatchObject({ code: "invalid", message: expect.stringContaining(message) });
    expect((await queue.stats()).settings).toEqual(before);
  });
});
