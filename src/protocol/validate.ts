import * as v from "valibot";
import { formatPath } from "./codec/encode.ts";
import { quoted, SpawnatError } from "./errors.ts";
import { formatBytes } from "./limits.ts";
import { didYouMean } from "./spelling.ts";

/** The parts of a schema that say what lies inside it. */
export interface Shape {
  type: string;
  entries?: Record<string, Shape>;
  wrapped?: Shape;
  item?: Shape;
  json?: Record<string, unknown>;
  maxBytes?: number;
}

export function unwrap(shape: Shape): Shape {
  return shape.wrapped ?? shape;
}

const firstIssue = { abortEarly: true, abortPipeEarly: true };

/** Checks our own input against its schema. The error names the field, what it must be and what it was. */
export function validate<Schema extends v.GenericSchema>(schema: Schema, input: unknown): v.InferOutput<Schema> {
  const parsed = v.safeParse(schema, input, firstIssue);
  if (parsed.success) return parsed.output;
  const [issue] = parsed.issues;
  const keys = (issue.path ?? []).map((step) => step.key as string | number);
  const parent = shapeAt(schema, keys.slice(0, -1));
  const field = formatPath("", keys).replace(/^\./, "") || "The request";
  const last = String(keys.at(-1));

  if (issue.type === "strict_object" && issue.expected === "never") {
    const known = Object.keys(parent?.entries ?? {});
    const hint = didYouMean(last, known) || (known.length > 0 ? ` The options are ${known.join(", ")}.` : "");
    throw new SpawnatError("invalid", `Unknown option ${quoted(field.replace(/^\["(.*)"\]$/, "$1"))}.${hint}`);
  }
  if (issue.input === undefined && keys.length > 0) throw new SpawnatError("invalid", `${field} is required.`);
  const maxBytes = shapeAt(schema, keys)?.maxBytes;
  if (maxBytes !== undefined && issue.input instanceof Uint8Array && issue.input.length > maxBytes) {
    throw new SpawnatError("too_large", `${field} is larger than the limit of ${formatBytes(maxBytes)} once encoded.`);
  }
  const rule = maxBytes !== undefined ? "encoded bytes" : issue.type.endsWith("object") ? "an object" : issue.message;
  throw new SpawnatError("invalid", `${field} must be ${rule}, but got ${show(issue.input)}.`);
}

function shapeAt(schema: Shape, keys: (string | number)[]): Shape | undefined {
  let shape: Shape | undefined = unwrap(schema);
  for (const key of keys) {
    const inner: Shape | undefined = shape?.item ?? shape?.entries?.[key];
    shape = inner && unwrap(inner);
  }
  return shape;
}

function show(input: unknown): string {
  if (typeof input === "string") return quoted(input.length > 60 ? `${input.slice(0, 60)}…` : input);
  if (Array.isArray(input)) return `a list of ${input.length}`;
  if (input instanceof Date) return Number.isNaN(input.getTime()) ? "an invalid Date" : "a Date";
  return typeof input === "object" && input !== null ? "an object" : String(input);
}
