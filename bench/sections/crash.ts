import { setTimeout as sleep } from "node:timers/promises";
import { connect, work } from "../../src/index.ts";
import type { LocalCluster } from "../../src/testing/index.ts";
import { startChild } from "../child.ts";
import { compared, DURABLE, figure, SPAWNAT, type Tables } from "../figures.ts";
import { openBullMq, PLAIN, WORKER_SCRIPT } from "../systems/bullmq.ts";
import { type RedisServer, startRedis } from "../systems/redis.ts";
import { openSpawnat, startSpawnat } from "../systems/spawnat.ts";
import { type System, URGENT, untilCounts } from "../systems/system.ts";
import { startWorkers } from "../workers/bullmq.ts";
import { functions, SLOTS } from "../workers/functions.ts";

/** BullMQ's default `stalledInterval`. */
const STALLED_CHECK_MS = 30_000;
/** From the job's start to the crash, so that the worker is sure to have it. */
const RUNNING_MS = 200;

/** Starts a job, crashes whatever runs it, and gives the time until its second attempt starts. */
async function restartMs(system: System, crash: () => Promise<void>, beforeCrash?: () => unknown): Promise<number> {
  const result = system.call("survive", null, URGENT);
  await untilCounts(system, ({ running }) => running === 1);
  await beforeCrash?.();
  await sleep(RUNNING_MS);
  const crashedAt = Date.now();
  await crash();
  const restartedAt = await result;
  if (typeof restartedAt === "number" && restartedAt >= crashedAt) return restartedAt - crashedAt;
  throw new Error(`The job gave ${String(restartedAt)}, which is not a time after its worker's crash.`);
}

async function crashNodes(rounds: number): Promise<number[]> {
  const samples: number[] = [];
  await using local = await startSpawnat();
  await using system = openSpawnat(local);
  for (let round = 0; round < rounds; round++) samples.push(await restartMs(system, () => local.crashNode(1)));
  return samples;
}

/** BullMQ looks for stalled jobs on a cycle, so the rounds crash at evenly spaced points of it. */
async function killBullMq(redis: RedisServer, round: number, rounds: number): Promise<() => Promise<number>> {
  const stack = new AsyncDisposableStack();
  const plan = { queue: `crash${round}`, connection: redis.address, workers: 1, slotsEach: SLOTS };
  const system = stack.use(await openBullMq(redis, { ...PLAIN, workers: 0 }, { name: plan.queue }));
  const victim = stack.use(await startChild(WORKER_SCRIPT, plan));
  const phase = sleep((STALLED_CHECK_MS * (round + 0.5)) / rounds);
  return async () => {
    await using _ = stack;
    await phase;
    return await restartMs(system, victim.kill, async () => stack.defer(await startWorkers(plan)));
  };
}

async function killExternal(local: LocalCluster, round: number): Promise<() => Promise<number>> {
  const stack = new AsyncDisposableStack();
  const hub = { url: local.url, token: local.token, queue: `crash${round}` };
  await stack
    .adopt(connect({ url: hub.url, token: hub.token }), (cluster) => cluster.close())
    .queue(hub.queue)
    .configure({ pool: null });
  const system = stack.use(openSpawnat(local, {}, hub.queue));
  const victim = stack.use(await startChild(new URL("../workers/external.ts", import.meta.url), hub));
  return async () => {
    await using _ = stack;
    return await restartMs(system, victim.kill, () => stack.defer(work({ ...hub, functions }).stop));
  };
}

/**
 * Killed processes are noticed by timers, after half a minute or more in which nothing runs. So this resolves once
 * they are set up, and the other sections go on while `later` waits.
 */
export async function crash(rounds: number): Promise<{ later: Promise<Tables> }> {
  const nodes = await crashNodes(rounds);
  const stack = new AsyncDisposableStack();
  const redis = stack.use(await startRedis({ fsync: true }));
  const local = stack.use(await startSpawnat());
  const bullMq: Promise<number>[] = [];
  const external: Promise<number>[] = [];
  for (let round = 0; round < rounds; round++) {
    bullMq.push((await killBullMq(redis, round, rounds))());
    external.push((await killExternal(local, round))());
  }
  async function finish(): Promise<Tables> {
    await using _ = stack;
    const [theirs, ours] = await Promise.all([Promise.all(bullMq), Promise.all(external)]);
    const row = (name: string, samples: number[]) => figure(name, "ms", { [SPAWNAT]: samples, [DURABLE]: theirs });
    return {
      crash: [
        compared(row("a crashed node's job starts again", nodes), "less", { text: "20×", lead: 20 }),
        compared(row("the same for a killed `work()` process", ours), "less"),
      ],
    };
  }
  return { later: finish() };
}
