import type { JobState } from "../../protocol/jobs.ts";
import { stow } from "../store/blobs.ts";
import { byHeapOrder, type HeapEntry } from "../store/heap.ts";
import type { Param } from "../store/store.ts";
import { type Core, inputBlob } from "./core.ts";
import type { Job } from "./runs.ts";

export interface NewJob extends Job, HeapEntry {
  state: JobState;
  key: string | null;
  ready: number;
  input: Uint8Array;
  /** Set when the job goes straight to a waiting node or worker. */
  node?: number | null;
}

/**
 * The jobs spawned in this commit that are not yet rows. Holding them to the end lets them share statements, and
 * lets one that starts at once be inserted as running, with no heap entry and no separate lease.
 */
export class Arrivals {
  readonly #queue: Core;
  #jobs: NewJob[] = [];

  constructor(queue: Core) {
    this.#queue = queue;
  }

  add(job: NewJob): void {
    this.#jobs.push(job);
    this.#queue.moved(job, undefined, job.state);
    // Keys and groups are found through their indexes.
    if (job.key !== null || job.group !== null) this.flush();
  }

  /** The new jobs that are ready to start, in heap order. */
  waiting(): NewJob[] {
    return this.#jobs.filter(({ state }) => state === "waiting").sort(byHeapOrder);
  }

  flush(): void {
    if (this.#jobs.length === 0) return;
    const { store, now } = this.#queue;
    const plain: Param[][] = [];
    const started: Param[][] = [];
    for (const job of this.#jobs) {
      const input = stow(store, inputBlob(job.seq), job.input);
      const options = job.options ? JSON.stringify(job.options) : null;
      const row = [job.seq, job.priority, job.size, job.secret, job.function, options, input];
      if (job.state === "running") started.push([...row, job.node ?? null]);
      else if (job.state === "waiting" && job.key === null && job.group === null) plain.push(row);
      else {
        store.run(
          `INSERT INTO jobs (${COLUMNS}, created, ready, state, key, grp) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
          ...[...row, now, job.ready, job.state, job.key, job.group],
        );
      }
    }
    this.#jobs = [];
    store.runMany(
      (values) =>
        `INSERT INTO jobs (created, ready, state, ${COLUMNS}) SELECT ?1, ?1, 'waiting', * FROM (VALUES ${values})`,
      plain,
      now,
    );
    store.runMany(
      (values) => `INSERT INTO jobs (created, ready, started, state, lease, attempt, ${COLUMNS}, node)
        SELECT ?1, ?1, ?1, 'running', 1, 1, * FROM (VALUES ${values})`,
      started,
      now,
    );
  }
}

const COLUMNS = "seq, priority, size, secret, function, options, input";
