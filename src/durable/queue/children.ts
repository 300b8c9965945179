import type { JobState } from "../../protocol/jobs.ts";
import type { HeapEntry } from "../store/heap.ts";
import type { Core, Observer } from "./core.ts";
import type { Job } from "./runs.ts";

const CROWDED_JOBS = 1000;
const CROWDED_BYTES = 8 * 1024 * 1024;

/**
 * The jobs that running jobs wait for. In heap order, a backlog of parents would all start and block before one child
 * ran, until the nodes had no room for a child. So once the queue is crowded, children go first, and the newest first,
 * which makes a recursion go deep rather than wide.
 */
export class Children implements Observer {
  readonly #queue: Core;
  readonly #awaited = new Set<number>();

  constructor(queue: Core) {
    this.#queue = queue;
  }

  awaited(seq: number): void {
    if (!this.#queue.runs.get(seq)) this.#awaited.add(seq);
  }

  moved({ seq }: Job, _from: JobState | undefined, to: JobState): void {
    if (this.#awaited.size > 0 && to !== "waiting" && to !== "delayed") this.#awaited.delete(seq);
  }

  /** Up to `count` jobs that should start ahead of the heap. Those in a group keep to their group's turn and limit. */
  urgent(count: number): HeapEntry[] {
    const { runs } = this.#queue;
    if (count === 0 || this.#awaited.size === 0 || (runs.size < CROWDED_JOBS && runs.inputBytes < CROWDED_BYTES))
      return [];
    return this.#queue.table.all<HeapEntry>(
      `SELECT priority, seq, size FROM jobs NOT INDEXED
       WHERE seq IN (SELECT value FROM json_each(?)) AND state = 'waiting' AND grp IS NULL ORDER BY seq DESC LIMIT ?`,
      ...[JSON.stringify([...this.#awaited].slice(-CROWDED_JOBS)), count],
    );
  }
}
