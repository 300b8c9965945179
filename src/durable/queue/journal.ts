import { concat } from "../../protocol/codec/encode.ts";
import type { JobState } from "../../protocol/jobs.ts";
import type { Store } from "../store/store.ts";
import type { Birth, Change } from "./job-rows.ts";
import type { JobOptions } from "./schema.ts";

/** A change as JSON. The values that it gives sizes for follow each other in the row's bytes: the input, then the result. */
type Entry = [
  seq: number,
  state: JobState,
  lease: number,
  attempt: number,
  node: number | null,
  started: number | null,
  finished: number | null,
  expires: number | null,
  resultSize: number,
  was: Change["was"] | null,
  birth?: [
    secret: string,
    name: string,
    priority: number,
    size: number,
    ready: number,
    called: boolean,
    options: JobOptions | null,
  ],
];

/** Appends one commit's changes as one row. A birth is written only for the jobs after `lastBorn`. */
export function appendJournal(store: Store, changes: Iterable<Change>, lastBorn: number): void {
  const entries: Entry[] = [];
  const values: Uint8Array[] = [];
  for (const { seq, birth, was, state, lease, attempt, node, started, finished, expires, result } of changes) {
    const entry: Entry = [
      seq,
      state,
      lease,
      attempt,
      node,
      started,
      finished,
      expires,
      result?.length ?? 0,
      was ?? null,
    ];
    if (birth && seq > lastBorn) {
      entry.push([
        birth.secret,
        birth.function,
        birth.priority,
        birth.size,
        birth.ready,
        birth.called,
        birth.options ?? null,
      ] as never);
      values.push(birth.input);
    }
    if (result) values.push(result);
    entries.push(entry);
  }
  store.run(
    "INSERT INTO journal (entries, bytes) VALUES (?, ?)",
    JSON.stringify(entries),
    values.length > 0 ? concat(values) : null,
  );
}

/** Each job's latest change. */
export function readJournal(store: Store): Map<number, Change> {
  const changes = new Map<number, Change>();
  for (const [json, bytes] of store.tuples<[string, ArrayBuffer]>("SELECT entries, bytes FROM journal ORDER BY id")) {
    let offset = 0;
    const take = (size: number): Uint8Array => {
      offset += size;
      return new Uint8Array(bytes, offset - size, size);
    };
    for (const [seq, state, lease, attempt, node, started, finished, expires, resultSize, was, born] of JSON.parse(
      json,
    ) as Entry[]) {
      const birth = born ? birthOf(seq, born, take(born[3])) : changes.get(seq)?.birth;
      const result = resultSize > 0 ? take(resultSize) : undefined;
      changes.set(seq, {
        seq,
        birth,
        was: was ?? undefined,
        state,
        lease,
        attempt,
        node,
        started,
        finished,
        expires,
        result,
      });
    }
  }
  return changes;
}

function birthOf(
  seq: number,
  [secret, name, priority, size, ready, called, options]: NonNullable<Entry[10]>,
  input: Uint8Array,
): Birth {
  return {
    seq,
    secret,
    function: name,
    priority,
    size,
    ready,
    called,
    input,
    options: options ?? undefined,
    created: ready,
    key: null,
    group: null,
  };
}
