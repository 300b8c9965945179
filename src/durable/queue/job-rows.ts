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

/** Brings the rows up to date. However many steps a job has taken since its row was written, this is one write. */
export function writeChanges(store: Store, changes: Change[]): void {
  const waiting: Param[][] = [];
  const others: Param[][] = [];
  for (const {
    seq,
    birth,
    was,
    state,
    lease,
    attempt,
    node,
    started,
    finished,
    expires,
    result,
    progress,
  } of changes) {
    const life = (): Param[] => [
      ...[state, lease, attempt, node, started, finished, expires],
      ...[result?.length ?? null, result ? stow(store, resultBlob(seq), result) : null, progress ?? null],
    ];
    if (!birth) {
      store.run(
        `UPDATE jobs SET state = ?, lease = ?, attempt = ?, node = ?, started = ?, finished = ?, expires = ?,
           result_size = ?, result = ?, progress = ?
         WHERE seq = ? AND state = ? AND lease = ?`,
        ...life(),
        seq,
        ...(was as [JobState, number]),
      );
      continue;
    }
    const options = birth.options ? JSON.stringify(birth.options) : null;
    const input = stow(store, inputBlob(seq), birth.input);
    const row = [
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
    if (state === "waiting" && birth.key === null && birth.group === null) waiting.push(row);
    else others.push(row.concat(birth.created, birth.key, birth.group, life()));
  }
  store.runMany(
    (values) => `INSERT INTO jobs (${BIRTH}, created, state) SELECT *, column8, 'waiting' FROM (VALUES ${values})`,
    waiting,
  );
  store.runMany(
    (values) => `INSERT INTO jobs (${BIRTH}, created, key, grp,
      state, lease, attempt, node, started, finished, expires, result_size, result, progress) VALUES ${values}`,
    others,
  );
}

export function inputBlob(seq: number): number {
  return 2 * seq;
}

export function resultBlob(seq: number): number {
  return 2 * seq + 1;
}
