import { labelOf } from "../contract.ts";
import { violate } from "./limits.ts";
import type { ObjectRecord } from "./records.ts";

export type Exec = SqlStorage["exec"];

const MAX_ROW_BYTES = 2_000_000;
const WRITE = /^(?!\s*create\b).*?\b(insert|update|replace)\b/is;
const ROLL_BACK = Symbol("roll back");
const encoder = new TextEncoder();

function bytesOf(value: unknown): number {
  if (typeof value === "string") return encoder.encode(value).byteLength;
  return value instanceof ArrayBuffer || ArrayBuffer.isView(value) ? value.byteLength : 8;
}

function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** `octet_length` reads a value's size from the row's header, so this does not load blobs. */
function widestRow(exec: Exec): { table: string; bytes: number } {
  let widest = { table: "", bytes: 0 };
  const tables = exec<{ name: string }>(
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_cf_*' AND name NOT GLOB 'sqlite_*'",
  );
  for (const { name: table } of tables.toArray()) {
    const columns = exec<{ name: string }>("SELECT name FROM pragma_table_info(?)", table).toArray();
    const sum = columns.map(({ name }) => `ifnull(octet_length(${quoted(name)}), 0)`).join(" + ");
    const { bytes } = exec<{ bytes: number }>(`SELECT ifnull(max(${sum}), 0) AS bytes FROM ${quoted(table)}`).one();
    if (bytes > widest.bytes) widest = { table, bytes };
  }
  return widest;
}

/** The widest row that a statement would leave, or undefined if it fails. Nothing is kept. */
function rehearse(storage: DurableObjectStorage, exec: Exec, query: string, bindings: unknown[]) {
  let widest: ReturnType<typeof widestRow> | undefined;
  try {
    storage.transactionSync(() => {
      exec(query, ...bindings).toArray();
      widest = widestRow(exec);
      throw ROLL_BACK;
    });
  } catch {
    // If the statement itself failed, its real run fails in the same way and reports it.
  }
  return widest;
}

/**
 * Throws before a statement binds a value, or leaves a row, larger than production allows.
 *
 * A row can pass the limit through several small writes, so bound values alone do not tell. A write widens a row by
 * at most what it binds. Those amounts are added up, and the rows are measured only when the sum passes the limit.
 */
export function checkRowSize(
  storage: DurableObjectStorage,
  exec: Exec,
  record: ObjectRecord,
  query: string,
  bindings: unknown[],
): void {
  const refuse = (what: string, bytes: number) =>
    violate(
      "row size",
      labelOf(record),
      `string or blob too big: SQLITE_TOOBIG. ${what} has ${bytes} bytes, and production allows 2 MB`,
    );

  let boundBytes = 0;
  for (const bytes of bindings.map(bytesOf)) {
    if (bytes > MAX_ROW_BYTES) throw refuse("A bound value", bytes);
    boundBytes += bytes;
  }
  if (!WRITE.test(query)) return;
  record.rowBytesBound += boundBytes;
  if (record.rowBytesBound <= MAX_ROW_BYTES) return;

  const widest = rehearse(storage, exec, query, bindings);
  if (!widest) return;
  if (widest.bytes > MAX_ROW_BYTES) throw refuse(`A row of ${widest.table}`, widest.bytes);
  record.rowBytesBound = widest.bytes;
}
