import settings from "spawnat-testing-settings";
import type { SqlValue, Statement } from "../contract.ts";
import type { ObjectRecord } from "./records.ts";
import { checkRowSize, type Exec } from "./row-size.ts";

function small(value: unknown): SqlValue {
  return typeof value === "number" || (typeof value === "string" && value.length <= 1024) ? value : null;
}

function noteStatement(record: ObjectRecord, sql: string, bindings: unknown[]): Statement {
  const statement = record.statements.get(sql) ?? { sql, bindings: [], runs: 0, rowsRead: 0, rowsWritten: 0 };
  statement.bindings = bindings.map(small);
  statement.runs++;
  record.statements.set(sql, statement);
  return statement;
}

/** Counts the rows an object reads and writes, and under `strict` checks their size. Returns the uncounted `exec`. */
export function meterSql(storage: DurableObjectStorage, record: ObjectRecord): Exec {
  const exec: Exec = storage.sql.exec.bind(storage.sql);
  const open: [SqlStorageCursor<Record<string, SqlStorageValue>>, Statement | undefined][] = [];

  function tally(): void {
    for (const [{ rowsRead, rowsWritten }, statement] of open.splice(0)) {
      record.usage.rowsRead += rowsRead;
      record.usage.rowsWritten += rowsWritten;
      if (!statement) continue;
      statement.rowsRead += rowsRead;
      statement.rowsWritten += rowsWritten;
    }
  }

  storage.sql.exec = <Row extends Record<string, SqlStorageValue>>(query: string, ...bindings: unknown[]) => {
    if (settings.strict) checkRowSize(storage, exec, record, query, bindings);
    const cursor = exec<Row>(query, ...bindings);
    // A cursor's counts grow as it is read, and it must be read before the next `await`.
    if (open.length === 0) queueMicrotask(tally);
    open.push([cursor, settings.strict ? noteStatement(record, query, bindings) : undefined]);
    return cursor;
  };
  return exec;
}
