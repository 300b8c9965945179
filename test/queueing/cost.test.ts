import { describe, expect, test } from "vitest";
import { DAY, HOUR } from "../behaviour/queueing/functions.ts";
import { countsOf, fetchAll, range, useJobs } from "../behaviour/queueing/support.ts";
import { handWorker } from "./http.ts";

const world = useJobs({ hub: new URL("hub.ts", import.meta.url) });

async function costOf(action) {
  const before = (await world.local.usage()).Queue;
  const result = await action();
  const after = (await world.local.usage()).Queue;
  return { result, read: after.rowsRead - before.rowsRead, written: after.rowsWritten - before.rowsWritten };
}

/** Gives a queue a job of each kind that a feature makes. Those of the group "slow" stay waiting or running. */
async function withEveryFeature() {
  const queue = await world.queue({
    concurrency: 10_000,
    groupConcurrency: 1,
    capacity: 100_000,
    rateLimit: { count: 100_000, perMs: 1000 },
  });
  const spawn = (name, input, options) =>
    world.cluster.spawn(name, input, { queue: queue.name, keepMs: DAY, ...options });
  const delayed = await spawn("echo", 1, { delayMs: DAY });
  await spawn("echo", 1, { after: delayed });
  await (await spawn("echo", 1, { key: "k", group: "quick" })).wait();
  await (await spawn("flaky", { times: 2 }, { retries: 1, backoff: { baseMs: 0 } })).wait();
  for (const _ of range(2)) await spawn("lingering", undefined, { group: "slow", maxDurationMs: DAY });
  await expect
    .poll(() => countsOf(queue))
    .toEqual({ delayed: 1, blocked: 1, succeeded: 1, failed: 1, running: 1, waiting: 1 });
  return {
    queue,
    spawn,
    stop: () =>
      queue
        .clear()
        .then(async () =>
          Promise.all((await queue.jobs({ state: "running" })).map(({ id }) => world.cluster.future(id).cancel())),
        ),
  };
}

test("a plain job's whole life writes five rows, in a queue where every feature is in use", async () => {
  const JOBS = 3000;
  const { queue, stop } = await withEveryFeature();
  const { written } = await costOf(async () => {
    await fetchAll(await world.cluster.spawnMany("brief", range(JOBS), { queue: queue.name }));
    await stop();
    await world.local.advance(2 * HOUR, { jump: true });
    expect((await countsOf(queue)).succeeded).toBe(1);
  });
  // What is over five is the few rows of each batch.
  expect(written / JOBS).toBeLessThan(5.3);
});

describe("query plans", () => {
  test("dispatch, promotion, expiry and listing use their indexes, and nothing scans or sorts the jobs", async () => {
    const { queue, spawn, stop } = await withEveryFeature();
    const delayed = await spawn("brief", "", { delayMs: HOUR, keepMs: HOUR });
    await delayed.setPriority(1);
    for (const state of [undefined, ...Object.keys(await countsOf(queue))])
      await queue.jobs({ state, function: "echo" });
    await stop();
    await delayed.retry();
    await queue.retryFailed();
    await spawn("echo", 1, { delayMs: HOUR });
    await queue.pause();
    const backlog = await world.cluster.spawnMany("echo", range(300), { queue: queue.name });
    await queue.stats();
    await queue.resume();
    await fetchAll(backlog);
    await world.local.advance(2 * HOUR);
    await queue.jobs({ state: "cancelled" });

    const object = world.local.object("Queue", `q0_${queue.name}`);
    const plans = [];
    for (const statement of await object.statements()) {
      if (/^\s*CREATE|sqlite_master/.test(statement.sql)) continue;
      plans.push({ sql: statement.sql.replace(/\s+/g, " "), plan: (await object.plan(statement)).join("; ") });
    }

    for (const [statement, access] of [
      [/^SELECT priority, seq, size .* grp IS NULL ORDER/, /^SCAN jobs USING (COVERING )?INDEX jobs_heap$/],
      [/^SELECT priority, seq, size .* grp IS NULL AND/, /^SEARCH jobs USING (COVERING )?INDEX jobs_heap /],
      [/^SELECT priority, seq, size .* grp = \?/, /^SEARCH jobs USING (COVERING )?INDEX jobs_grouped \(grp=\?\)$/],
      [/FROM groups .*ORDER BY/, /^SCAN groups USING (COVERING )?INDEX groups_order$/],
      [/ ready, input FROM jobs WHERE/, /SEARCH jobs USING INTEGER PRIMARY KEY \(rowid=\?\)/],
      [/^UPDATE jobs SET state = \?/, /SEARCH jobs USING INTEGER PRIMARY KEY \(rowid=\?\)/],
      [/^UPDATE jobs SET state = 'waiting'/, /SEARCH jobs USING (COVERING )?INDEX jobs_due \(ready<\?\)/],
      [/^DELETE FROM expiries/, /SEARCH expiries USING PRIMARY KEY \(at=\? AND id=\?\)/],
      [/^DELETE FROM jobs/, /SEARCH jobs USING INTEGER PRIMARY KEY \(rowid=\?\)/],
      [/WHERE key = \? AND key IS NOT NULL/, /^SEARCH jobs USING INDEX jobs_key \(key=\?\)$/],
      [
        /^SELECT seq, state, function .* state = '/,
        /^SEARCH jobs USING INDEX jobs_aside \(state=\? AND rowid>\? AND rowid<\?\)$/,
      ],
      [
        /^SELECT seq, state, function FROM jobs WHERE/,
        /^SEARCH jobs USING INTEGER PRIMARY KEY \(rowid>\? AND rowid<\?\)$/,
      ],
    ]) {
      const matching = plans.filter(({ sql }) => statement.test(sql));
      expect(matching, `${statement} was never run`).not.toEqual([]);
      for (const { sql, plan } of matching) expect(plan, sql).toMatch(access);
    }
    // Reading the head of an index in its own order shows as a SCAN, so one is allowed only with a LIMIT.
    const unbounded = ({ sql, plan }) =>
      /SCAN jobs(;|$)/.test(plan) ||
      (/SCAN (jobs|groups|expiries|failures|awaiting|followers)/.test(plan) && !/LIMIT/.test(sql));
    expect(plans.filter(unbounded)).toEqual([]);
    expect(plans.filter(({ plan }) => /TEMP B-TREE FOR .*ORDER BY/.test(plan))).toEqual([]);
  });
});

describe("rows read", () => {
  test("draining a backlog reads a few rows for each job, however deep it is", async () => {
    const queue = await world.queue();
    await queue.pause();
    const futures = await world.cluster.spawnMany("echo", range(5000), { queue: queue.name });
    const { read } = await costOf(() => queue.resume().then(() => futures.at(-1).fetch()));
    expect(read / futures.length).toBeLessThan(8);
  });

  test("stats does not walk all the kept outcomes after an old job has waited again", async () => {
    const queue = await world.queue();
    const old = await world.cluster.spawn("echo", 1, { queue: queue.name, delayMs: DAY });
    await queue.pause();
    await world.cluster.spawnMany("echo", range(5000), { queue: queue.name });
    await queue.clear();
    await world.cluster.spawn("echo", 1, { queue: queue.name });
    await old.retry();
    await old.cancel();
    await world.local.advance(HOUR, { jump: true });
    const { result, read } = await costOf(() => queue.stats());
    expect([Math.round(result.oldestWaitingMs / HOUR), read < 2500]).toEqual([1, true]);
  });

  test("groups at their limit cost dispatch nothing, however many there are", async () => {
    const queue = await world.queue({ pool: null, groupConcurrency: 1 });
    const worker = handWorker(world.local, queue.name);
    await Promise.all(
      range(1000).map((n) => world.cluster.spawn("echo", n, { queue: queue.name, group: `g${n % 500}` })),
    );
    expect(await worker.pull({ max: 1000, leaseMs: HOUR })).toHaveLength(500);
    const { result, read } = await costOf(() => worker.pull({ max: 1000 }));
    expect([result, read < 100]).toEqual([[], true]);
  });
});

describe("one tenant's 100,000 jobs", () => {
  test("neither hold up another's ten nor are read by dispatch, listing or stats", async () => {
    const queue = await world.queue({ pool: null });
    const worker = handWorker(world.local, queue.name);
    const spawnFor = (group, count) =>
      world.cluster.spawnMany("echo", Array(count).fill(group), { queue: queue.name, group });
    const pull = () => worker.pull({ max: 20, leaseMs: HOUR });
    await spawnFor("big", 100_000);
    await spawnFor("small", 10);

    const shared = await costOf(pull);
    expect(shared.result.map(({ input }) => input)).toEqual(range(10).flatMap(() => ["big", "small"]));

    // "big" has ten running, so it is now at its limit, and ahead of everything else.
    await queue.configure({ groupConcurrency: 10 });
    await spawnFor("late", 10);
    await world.local.evict("Queue", `q0_${queue.name}`);
    const saturated = await costOf(pull);
    expect(saturated.result.map(({ input }) => input)).toEqual(Array(10).fill("late"));

    const looking = await costOf(() => Promise.all([queue.stats(), queue.jobs({ state: "waiting", limit: 10 })]));
    expect(looking.result[0].counts).toMatchObject({ waiting: 99_990, running: 30 });
    for (const { read } of [shared, saturated, looking]) expect(read).toBeLessThan(400);
  });
});
