import type { JobState } from "../../protocol/jobs.ts";
import { stow } from "../store/blobs.ts";
import type { HeapEntry } from "../store/heap.ts";
import type { Param, Store } from "../store/store.ts";
import type { Job } from "./runs.ts";

/** What is fixed when a job is spawned. */
export interface Birth extends Job, HeapEntry {
  key: string | null;
  created: number;
  ready: number;
  input: Uint8Array;
}

/** A job whose row is missing or out of date. */
export interface Change {
  seq: number;
  /** One of the two is set: the job has no row yet, or its row has this state and lease. */
  birth?: Birth;
  was?: [state: JobState, lease: number];
  state: JobState;
  lease: number;
  attempt: number;
  node: number | null;
  started: number | null;
  finished: number | null;
  expires: number | null;
  result?: Uint8Array;
  progress?: Uint8Array;
}

const BIRTH = "seq, priority, size, secret, function, options, called, ready, input";

/**
 * Brings the rows up to date. However many steps a job has taken since its row was written, this is one write.
 * Binding a value costs more than storing it, so the two common cases have statements that bind only what varies.
 */
export function writeChanges(store: Store, changes: Change[]): void {
  const waiting: Param[][] = [];
  const succeeded: Param[][] = [];
  for (const change of changes) {
    const { seq, birth, state, node, started, finished, expires } = change;
    const result = change.result ? stow(store, resultBlob(seq), change.result) : null;
    const resultSize = change.result?.length ?? null;
    if (!birth) {
      store.run(
        `UPDATE jobs SET state = ?, lease = ?, attempt = ?, node = ?, started = ?, finished = ?, expires = ?,
           result_size = ?, result = ?, progress = ?
         WHERE seq = ? AND state = ? AND lease = ?`,
        ...[
          state,
          change.lease,
          change.attempt,
          node,
          started,
          finished,
          expires,
          resultSize,
          result,
          change.progress ?? null,
        ],
        ...[seq, ...(change.was as [JobState, number])],
      );
      continue;
    }
    const options = birth.options ? JSON.stringify(birth.options) : null;
    const input = stow(store, inputBlob(seq), birth.input);
    const row: Param[] = [
      seq,
      birth.priority,
      birth.size,
      birth.secret,
      birth.function,
      options,
      Number(birth.called),
      birth.ready,
      input,
    ];
    const plain = birth.key === null && birth.group === null && !change.progress;
    if (plain && state === "waiting") waiting.push(row);
    else if (plain && state === "succeeded") {
      row.push(node, started, finished, expires, resultSize, result);
      succeeded.push(row);
    } else {
      store.run(
        `INSERT INTO jobs (${BIRTH}, created, key, grp, state, lease, attempt, node, started, finished, expires,
           result_size, result, progress) VALUES (${"?, ".repeat(21)}?)`,
        ...[...row, birth.created, birth.key, birth.group, state, change.lease, change.attempt, node, started],
        ...[finished, expires, resultSize, result, change.progress ?? null],
      );
    }
  }
  store.runMany(
    (
      values,
    ) => `INSERT INTO jobs (${BIRTH}, node, started, finished, expires, result_size, result, created, state, lease, attempt)
      SELECT *, column8, 'succeeded', 1, 1 FROM (VALUES ${values})`,
    succeeded,
  );
  store.runMany(
    (values) => `INSERT INTO jobs (${BIRTH}, created, state) SELECT *, column8, 'waiting' FROM (VALUES ${values})`,
    waiting,
  );
}

export function inputBlob(seq: number): number {
  return 2 * seq;
}

export function resultBlob(seq: number): number {
  return 2 * seq + 1;
}
