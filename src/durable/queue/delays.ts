import type { JobState } from "../../protocol/jobs.ts";
import { earliest } from "../store/store.ts";
import { type Core, JOB_COLUMNS, type JobRow, jobOf, type Observer } from "./core.ts";
import type { Job } from "./runs.ts";

const PROMOTE_JOBS = 10_000;

/** Moves delayed jobs into the heap when they are due. They keep their priority and arrival number. */
export class Delays implements Observer {
  readonly #queue: Core;
  /** Undefined when it must be read again. */
  #dueAt: number | undefined;

  constructor(queue: Core) {
    this.#queue = queue;
  }

  get dueAt(): number {
    if (this.#queue.state.counts.delayed === 0) return Number.POSITIVE_INFINITY;
    this.#dueAt ??= earliest(
      this.#queue.store.one<{ ready: number }>(
        "SELECT ready FROM jobs INDEXED BY jobs_due WHERE state = 'delayed' ORDER BY ready LIMIT 1",
      )?.ready,
    );
    return this.#dueAt;
  }

  moved(_job: Job, from: JobState | undefined, to: JobState): void {
    if (from === "delayed" || to === "delayed") this.#dueAt = undefined;
  }

  promote(): void {
    if (this.dueAt > this.#queue.now) return;
    const rows = this.#queue.table.all<JobRow>(
      `UPDATE jobs SET state = 'waiting' WHERE seq IN
         (SELECT seq FROM jobs INDEXED BY jobs_due WHERE state = 'delayed' AND ready <= ? ORDER BY ready LIMIT ${PROMOTE_JOBS})
       RETURNING ${JOB_COLUMNS}`,
      this.#queue.now,
    );
    for (const row of rows) this.#queue.moved(jobOf(row), "delayed", "waiting");
  }
}
