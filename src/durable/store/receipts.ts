import { KEYED_WRITER } from "../../protocol/exchange.ts";
import type { Store } from "./store.ts";

/** What an operation has done so far: its result once `final`, and until then a note of its progress. */
export type Receipt = [n: number, final: boolean, value?: unknown];

/** A receipt is kept for one to two periods. A client stops repeating well inside one. */
const PERIOD_MS = 10 * 60_000;
const KEYED_PERIOD_MS = 24 * 3_600_000;
const LONG_NOTE = 50;
const ROW_CHARS = 400_000;
const SWEEP_ROWS = 5000;

/**
 * Remembers which writes have been applied, so that a repeat has no second effect. All that one writer did in one
 * commit shares a row, and the expiry leads the key, so a batch costs one insert and one delete.
 */
export class Receipts {
  readonly #store: Store;
  readonly #unsaved = new Map<string, Map<number, Receipt>>();
  #dueAt: number;

  constructor(store: Store) {
    this.#store = store;
    this.#dueAt = this.#firstExpiry();
  }

  get dueAt(): number {
    return this.#dueAt;
  }

  /** The stored receipts of a writer's operations from `first` on. New operations find no row to read. */
  since(writer: string, first: number, now: number): Map<number, Receipt> {
    const found = new Map<number, Receipt>();
    if (!this.#store.exists) return found;
    const [until, period] = expiryOf(writer, now);
    // The later period covers a clock that stepped back when the object moved.
    const rows = this.#store.tuples<[string]>(
      "SELECT json FROM receipts WHERE until IN (?, ?, ?) AND writer = ? AND last >= ?",
      ...[until - period, until, until + period, writer, first],
    );
    for (const [json] of rows) {
      for (const receipt of JSON.parse(json) as Receipt[])
        found.set(receipt[0], further(found.get(receipt[0]), receipt));
    }
    return found;
  }

  unsaved(writer: string, n: number): Receipt | undefined {
    return this.#unsaved.get(writer)?.get(n);
  }

  add(writer: string, receipt: Receipt): void {
    const ofWriter = this.#unsaved.get(writer) ?? new Map<number, Receipt>();
    this.#unsaved.set(writer, ofWriter.set(receipt[0], receipt));
  }

  /** Writes the new receipts and drops the expired ones. Call it last in the transaction that they describe. */
  save(now: number): void {
    // A write that found nothing to change in an object that does not exist leaves no trace.
    if (this.#store.exists)
      for (const [writer, receipts] of this.#unsaved) this.#write(writer, [...receipts.values()], now);
    this.#unsaved.clear();
    if (this.#dueAt > now) return;
    this.#store.run(
      `DELETE FROM receipts WHERE (until, writer, last, serial) IN
         (SELECT until, writer, last, serial FROM receipts WHERE until <= ? LIMIT ${SWEEP_ROWS})`,
      now,
    );
    this.#dueAt = this.#firstExpiry();
  }

  /** A long list that is still growing has a row of its own, which each step replaces, or steps would store n² of it. */
  #write(writer: string, receipts: Receipt[], now: number): void {
    const [until] = expiryOf(writer, now);
    const long = ([, final, note]: Receipt): boolean => !final && Array.isArray(note) && note.length > LONG_NOTE;
    for (const receipt of receipts.filter(long)) {
      this.#store.run(
        "INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, 0, ?)",
        until,
        writer,
        receipt[0],
        JSON.stringify([receipt]),
      );
    }
    const rest = receipts.filter((receipt) => !long(receipt));
    if (rest.length > 0) this.#insert(writer, rest, now);
    this.#dueAt = Math.min(this.#dueAt, until);
  }

  #insert(writer: string, receipts: Receipt[], now: number): void {
    const json = JSON.stringify(receipts);
    if (json.length > ROW_CHARS && receipts.length > 1) {
      this.#insert(writer, receipts.slice(0, receipts.length >> 1), now);
      this.#insert(writer, receipts.slice(receipts.length >> 1), now);
      return;
    }
    const [until] = expiryOf(writer, now);
    const last = receipts.reduce((most, [n]) => Math.max(most, n), 0);
    // An operation that advances in steps is the last of several rows.
    this.#store.run(
      `INSERT INTO receipts VALUES (?1, ?2, ?3,
         (SELECT coalesce(max(serial), 0) + 1 FROM receipts WHERE until = ?1 AND writer = ?2 AND last = ?3), ?4)`,
      ...[until, writer, last, json],
    );
  }

  #firstExpiry(): number {
    const row = this.#store.exists
      ? this.#store.one<{ until: number }>("SELECT until FROM receipts LIMIT 1")
      : undefined;
    return row?.until ?? Number.POSITIVE_INFINITY;
  }
}

function expiryOf(writer: string, now: number): [until: number, period: number] {
  const period = writer.startsWith(KEYED_WRITER) ? KEYED_PERIOD_MS : PERIOD_MS;
  return [(Math.floor(now / period) + 2) * period, period];
}

/** Notes of progress are counts or lists that only grow, so the rows need no order. */
export function further(a: Receipt | undefined, b: Receipt): Receipt {
  const extent = ([, final, value]: Receipt): number =>
    final ? Number.POSITIVE_INFINITY : Array.isArray(value) ? value.length : Number(value);
  return a && extent(a) > extent(b) ? a : b;
}
