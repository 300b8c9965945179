import type { Param, Store } from "./store.ts";

/** A place in a heap, and the bytes of the value there. Lower priorities come first, then earlier arrivals. */
export interface HeapEntry {
  priority: number;
  seq: number;
  size: number;
}

export function byHeapOrder(a: HeapEntry, b: HeapEntry): number {
  return a.priority - b.priority || a.seq - b.seq;
}

/**
 * The first entries of a heap, which is an SQLite index on (priority, seq) named by `source`. It reads no further
 * than `count` rows, so its cost does not depend on the backlog.
 */
export function heapHead(store: Store, source: string, count: number, ...params: Param[]): HeapEntry[] {
  return store
    .tuples<[number, number, number]>(
      `SELECT priority, seq, size FROM ${source} ORDER BY priority, seq LIMIT ?`,
      ...params,
      count,
    )
    .map(([priority, seq, size]) => ({ priority, seq, size }));
}

/** The longest prefix that starts under `maxBytes`, so that one value of any size always moves. */
export function withinBytes<Entry extends { size: number }>(entries: Entry[], maxBytes: number): Entry[] {
  let bytes = 0;
  const end = entries.findIndex((entry) => {
    bytes += entry.size;
    return bytes - entry.size >= maxBytes;
  });
  return end < 0 ? entries : entries.slice(0, end);
}
