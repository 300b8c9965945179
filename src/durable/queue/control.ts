import { unknownNode } from "../../protocol/address.ts";
import { type ErrorRecord, quoted, SpawnatError } from "../../protocol/errors.ts";
import { isFinished, type JobState } from "../../protocol/jobs.ts";
import type { Args } from "../../protocol/operations/index.ts";
import type { Step } from "../../protocol/operations/queues.ts";
import { type Core, JOB_COLUMNS, type JobRow, jobOf } from "./core.ts";
import { FULL_COLUMNS, type FullRow, findJob } from "./lookup.ts";
import { finish } from "./outcomes.ts";

/** How many jobs one commit of a bulk change touches. */
const STEP_JOBS = 5000;

const UNSTARTED = [
  "jobs_heap WHERE state = 'waiting' AND grp IS NULL",
  "jobs_grouped WHERE state = 'waiting' AND grp IS NOT NULL",
  "jobs_aside WHERE state = 'delayed'",
  "jobs_aside WHERE state = 'blocked'",
];

type KeyIsFree = (key: string) => boolean;

export function cancel(queue: Core, id: string): boolean {
  const row = findJob(queue, id);
  if (isFinished(row.state)) return false;
  const error: ErrorRecord = { code: "cancelled", message: `The job ${id} was cancelled.` };
  const run = queue.runs.get(row.seq);
  if (run) queue.revoke(run, error);
  finish(queue, run ?? jobOf(row), row.state, "cancelled", error);
  return true;
}

/** The cursor is the last job that the first step could see, so jobs spawned meanwhile are spared. */
export function clear(queue: Core, cursor = queue.state.lastSeq): Step {
  if (!queue.store.exists) return { count: 0 };
  const count = endUnstarted(queue, cursor, "cancelled", {
    code: "cancelled",
    message: "The job's queue was cleared.",
  });
  return count === STEP_JOBS ? { count, cursor } : { count };
}

/** Ends one step's worth of the jobs that have yet to start. */
export function endUnstarted(queue: Core, lastSeq: number, state: "failed" | "cancelled", error: ErrorRecord): number {
  let count = 0;
  for (const source of UNSTARTED) {
    const rows = queue.table.all<JobRow & { state: JobState }>(
      `SELECT ${JOB_COLUMNS}, state FROM jobs INDEXED BY ${source} AND seq <= ? LIMIT ?`,
      ...[lastSeq, STEP_JOBS - count],
    );
    for (const row of rows) finish(queue, jobOf(row), row.state, state, error);
    count += rows.length;
  }
  return count;
}

export function prioritize(queue: Core, { id, priority }: Args<"job.prioritize">): void {
  const row = findJob(queue, id);
  if (row.state === "running" || isFinished(row.state)) {
    throw new SpawnatError(
      "conflict",
      `Only a job that has yet to run can change its priority, and this one is ${row.state}.`,
    );
  }
  queue.table.run("UPDATE jobs SET priority = ? WHERE seq = ? AND state = ?", priority, row.seq, row.state);
  if (row.state === "waiting") queue.moved(jobOf(row), "waiting", "waiting");
}

export function retry(queue: Core, id: string, keyIsFree: KeyIsFree): void {
  const row = findJob(queue, id);
  if (queue.config.retired && queue.place.kind === "inbox") throw unknownNode(queue.place.node);
  if (row.state !== "failed" && row.state !== "cancelled") {
    throw new SpawnatError("conflict", `Only a failed or cancelled job can be retried, and this one is ${row.state}.`);
  }
  if (row.key !== null && !keyIsFree(row.key)) {
    throw new SpawnatError(
      "conflict",
      `A newer job has taken the key ${quoted(row.key)}, so this one cannot run again.`,
    );
  }
  revive(queue, row);
}

/** The cursor is the last job looked at, so one that fails again at once is not retried twice. */
export function retryFailed(queue: Core, cursor: number, keyIsFree: KeyIsFree): Step {
  if (!queue.store.exists) return { count: 0 };
  const rows = queue.table.all<FullRow>(
    `SELECT ${FULL_COLUMNS} FROM jobs INDEXED BY jobs_aside WHERE state = 'failed' AND seq > ? ORDER BY seq LIMIT ${STEP_JOBS / 10}`,
    cursor,
  );
  let count = 0;
  for (const row of rows) {
    if ((row.expires as number) <= queue.now || (row.key !== null && !keyIsFree(row.key))) continue;
    revive(queue, row);
    count++;
  }
  return rows.length === STEP_JOBS / 10 ? { count, cursor: rows.at(-1)?.seq } : { count };
}

/** The job gets its retries afresh. One whose dependencies had not all succeeded waits for them again. */
function revive(queue: Core, row: FullRow): void {
  const job = jobOf(row);
  const state = job.options?.after ? "blocked" : "waiting";
  queue.table.run(
    `UPDATE jobs SET state = ?, ready = ?, spent = 0, losses = 0, node = NULL, finished = NULL, expires = NULL, error = NULL
     WHERE seq = ? AND state = ?`,
    ...[state, queue.now, row.seq, row.state],
  );
  queue.moved(job, row.state, state);
}
