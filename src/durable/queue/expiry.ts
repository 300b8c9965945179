import type { JobState, Outcome } from "../../protocol/jobs.ts";
import { dropBlob, INLINE_BYTES } from "../store/blobs.ts";
import { earliest } from "../store/store.ts";
import type { Core, Observer } from "./core.ts";
import { inputBlob, resultBlob } from "./job-rows.ts";
import type { Job } from "./runs.ts";

const SWEEP_JOBS = 5000;
/** Clean-up is in no hurry, so one alarm serves all that expire in a minute. */
const ALARM_STEP_MS = 60_000;

/** Deletes outcomes when their time is up. The jobs of one commit share one row here, not an index entry each. */
export class Expiry implements Observer {
  readonly #queue: Core;
  readonly #unsaved = new Map<number, number[]>();
  #first: number;

  constructor(queue: Core) {
    this.#queue = queue;
    this.#first = this.#readFirst();
  }

  get dueAt(): number {
    return this.#first <= this.#queue.now - ALARM_STEP_MS
      ? this.#first
      : Math.ceil(this.#first / ALARM_STEP_MS) * ALARM_STEP_MS;
  }

  ended({ seq }: Job, _outcome: Outcome, expiresAt: number): void {
    const seqs = this.#unsaved.get(expiresAt);
    if (seqs) seqs.push(seq);
    else this.#unsaved.set(expiresAt, [seq]);
  }

  save(): void {
    for (const [at, seqs] of this.#unsaved) {
      this.#queue.store.run(
        "INSERT INTO expiries VALUES (?, ?, ?)",
        at,
        ++this.#queue.state.lastExpiry,
        JSON.stringify(seqs),
      );
      this.#first = Math.min(this.#first, at);
    }
    this.#unsaved.clear();
  }

  sweep(): void {
    const { store, now } = this.#queue;
    for (let swept = 0; this.#first <= now && swept < SWEEP_JOBS; this.#first = this.#readFirst()) {
      const { seqs } = store.one(
        "DELETE FROM expiries WHERE (at, id) = (SELECT at, id FROM expiries ORDER BY at, id LIMIT 1) RETURNING seqs",
      ) as { seqs: string };
      swept += 1 + deleteExpired(this.#queue, seqs);
    }
  }

  #readFirst(): number {
    const { store } = this.#queue;
    return earliest(
      store.exists ? store.one<{ at: number }>("SELECT at FROM expiries ORDER BY at LIMIT 1")?.at : undefined,
    );
  }
}

/** Deletes those of the jobs, a JSON list, that have expired. One that was retried meanwhile has not. */
export function deleteExpired({ store, recent, state, now }: Core, seqs: string): number {
  if (recent.expiresAt <= now) recent.flush();
  const rows = store.tuples<[seq: number, JobState, attempt: number, size: number, resultSize: number | null]>(
    `DELETE FROM jobs WHERE seq IN (SELECT value FROM json_each(?)) AND expires <= ?
     RETURNING seq, state, attempt, size, result_size`,
    ...[seqs, now],
  );
  for (const [seq, was, attempt, size, resultSize] of rows) {
    state.counts[was]--;
    if (size > INLINE_BYTES) dropBlob(store, inputBlob(seq));
    if ((resultSize ?? 0) > INLINE_BYTES) dropBlob(store, resultBlob(seq));
    if (attempt > 1 || was !== "succeeded") store.run("DELETE FROM failures WHERE seq = ?", seq);
  }
  return rows.length;
}
