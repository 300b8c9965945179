import { OpaqueHandle } from "../../protocol/codec/tags.ts";
import { messageOf, SpawnatError } from "../../protocol/errors.ts";

const exactJson = JSON as JSON & { rawJSON(text: string): unknown };

/** An integer that a double would round becomes a BigInt. */
export function parseJson(bytes: Uint8Array): unknown {
  try {
    const text = new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(bytes);
    return /\d{16}/.test(text) ? JSON.parse(text, keepIntegers) : JSON.parse(text);
  } catch (error) {
    const why = error instanceof RangeError ? "it is nested too deeply" : messageOf(error);
    throw new SpawnatError("invalid", `The body is not valid JSON in UTF-8: ${why}`);
  }
}

function keepIntegers(_key: string, value: unknown, context?: { source?: string }): unknown {
  const rounded =
    typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d{1,1000}$/.test(context?.source ?? "");
  return rounded ? BigInt(context?.source as string) : value;
}

/** Writes the nearest JSON for the values that JSON lacks. CBOR is the exact form. */
export function formatJson(value: unknown): string {
  return JSON.stringify(value, nearest) ?? "null";
}

function nearest(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return exactJson.rawJSON(String(value));
  if (typeof value === "number") return Number.isFinite(value) ? value : String(value);
  if (value instanceof Map || value instanceof Set) return [...value];
  if (value instanceof ArrayBuffer) return [...new Uint8Array(value)];
  if (ArrayBuffer.isView(value)) return [...(value as Uint8Array)];
  if (value instanceof OpaqueHandle) return { [value.data[0].replace("spawnat.", "$")]: value.data[1] };
  return value;
}
