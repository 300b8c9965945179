import { queueAddress } from "../../protocol/address.ts";
import { SpawnatError } from "../../protocol/errors.ts";
import { type JobView, jobStates } from "../../protocol/jobs.ts";
import { HEAD } from "../../protocol/layout.ts";
import type { Args, Result } from "../../protocol/operations/index.ts";
import type { QueueMinute, QueueStats } from "../../protocol/queues.ts";
import type { Sender } from "./router.ts";

/** A queue as a whole: these ask every shard, and put the answers together. */
export interface Whole {
  sender: Sender;
  queue: string;
}

const PAGE = 100;

export async function gatherStats({ sender, queue }: Whole): Promise<QueueStats> {
  const statsOf = (shard: number): Promise<QueueStats> => sender.request(queueAddress(queue, shard), "queue.stats", {});
  const [head, others] = await Promise.all([
    statsOf(HEAD),
    shardsOf({ sender, queue }).then((all) => Promise.all(all.filter((shard) => shard !== HEAD).map(statsOf))),
  ]);
  for (const { counts, oldestWaitingMs, history } of others) {
    for (const state of jobStates) head.counts[state] += counts[state];
    head.oldestWaitingMs = Math.max(head.oldestWaitingMs, oldestWaitingMs);
    for (const minute of history) addMinute(head.history, minute);
  }
  head.history.sort((a, b) => a.at - b.at);
  return head;
}

/** Runs a bulk change on every shard, step by step, and gives the number of jobs it touched. */
export async function changeAll(whole: Whole, op: "queue.clear" | "queue.retryFailed"): Promise<{ count: number }> {
  let count = 0;
  const steps = async (shard: number): Promise<void> => {
    let cursor: number | undefined;
    do {
      const step = await whole.sender.request(queueAddress(whole.queue, shard), op, { cursor });
      count += step.count;
      cursor = step.cursor;
    } while (cursor !== undefined);
  };
  await Promise.all((await shardsOf(whole)).map(steps));
  return { count };
}

/** One page, newest first. The cursor says, for each shard that has more, the job before which to go on. */
export async function gatherJobs(
  whole: Whole,
  { cursor, limit, ...filter }: Args<"jobs.list">,
): Promise<Result<"jobs.list">> {
  const from = cursor === undefined ? (await shardsOf(whole)).map((shard) => ({ shard, cursor })) : parseCursor(cursor);
  const lanes = await Promise.all(
    from.map(async ({ shard, cursor }) => ({
      shard,
      start: cursor,
      ...(await pageOf(whole, shard, { ...filter, cursor, limit })),
      taken: 0,
    })),
  );
  const jobs: JobView[] = [];
  const createdAt = ({ jobs, taken }: (typeof lanes)[number]): number => jobs[taken]?.createdAt ?? -1;
  while (jobs.length < (limit ?? PAGE) && lanes.some((lane) => createdAt(lane) >= 0)) {
    const newest = lanes.reduce((a, b) => (createdAt(b) > createdAt(a) ? b : a));
    jobs.push(newest.jobs[newest.taken++] as JobView);
  }
  const rest = lanes.flatMap(({ shard, start, jobs, taken, cursor }) => {
    if (taken === jobs.length) return cursor === undefined ? [] : `${shard}.${cursor}`;
    return `${shard}.${taken === 0 ? (start ?? "") : jobs[taken - 1]?.id.split(".")[1]}`;
  });
  return rest.length > 0 ? { jobs, cursor: rest.join("-") } : { jobs };
}

/** A shard looks at a bounded number of rows at a time, so a rare kind of job may take several requests. */
async function pageOf({ sender, queue }: Whole, shard: number, args: Args<"jobs.list">): Promise<Result<"jobs.list">> {
  const page = await sender.request(queueAddress(queue, shard), "jobs.list", args);
  while (page.cursor !== undefined && page.jobs.length < (args.limit ?? PAGE)) {
    const limit = (args.limit ?? PAGE) - page.jobs.length;
    const more = await sender.request(queueAddress(queue, shard), "jobs.list", { ...args, limit, cursor: page.cursor });
    page.jobs.push(...more.jobs);
    page.cursor = more.cursor;
  }
  return page;
}

async function shardsOf({ sender, queue }: Whole): Promise<number[]> {
  return (await sender.request(queueAddress(queue), "queue.layout", {})).all;
}

function parseCursor(cursor: string): { shard: number; cursor: string | undefined }[] {
  if (typeof cursor !== "string" || !/^\d{1,3}\.\d{0,15}(-\d{1,3}\.\d{0,15}){0,255}$/.test(cursor)) {
    throw new SpawnatError("invalid", "cursor must be one that an earlier page of this list gave.");
  }
  return cursor
    .split("-")
    .map((part) => ({ shard: Number.parseInt(part, 10), cursor: part.split(".")[1] || undefined }));
}

function addMinute(history: QueueMinute[], minute: QueueMinute): void {
  const sum = history.find(({ at }) => at === minute.at);
  if (!sum) {
    history.push(minute);
    return;
  }
  const mean = (field: "waitMs" | "runMs", weight: (of: QueueMinute) => number): number =>
    Math.round((sum[field] * weight(sum) + minute[field] * weight(minute)) / (weight(sum) + weight(minute) || 1));
  sum.waitMs = mean("waitMs", ({ started }) => started);
  sum.runMs = mean("runMs", ({ succeeded, failed }) => succeeded + failed);
  for (const field of ["started", "succeeded", "failed"] as const) sum[field] += minute[field];
}
