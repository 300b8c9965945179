import type { StandardSchemaV1 } from "@standard-schema/spec";
import { checkOptions } from "../client/options.ts";
import { POLICY_OPTIONS } from "../client/spawn.ts";
import type { Functions, TakesInput } from "../client/types.ts";
import { quoted, SpawnatError } from "../protocol/errors.ts";
import type { JobPolicy, Manifest } from "../protocol/jobs.ts";
import { limits } from "../protocol/limits.ts";
import { checkName } from "../protocol/text.ts";
import type { Context } from "./context.ts";

export interface FnOptions extends JobPolicy {
  /** Any Standard Schema. It gives the input's type, and is checked when the job runs. */
  input?: StandardSchemaV1;
}

/** A function as the runner sees it. */
export type Definition = ((input: unknown, context: Context) => unknown) & { [OPTIONS]?: FnOptions };

const OPTIONS: unique symbol = Symbol.for("spawnat.fn");

/** Gives a function options of its own. It stays an ordinary function, so a unit test can call it. */
export function fn<Schema extends StandardSchemaV1, Result, C extends Context<never> | Context = Context>(
  options: JobPolicy & { input: Schema },
  body: (input: StandardSchemaV1.InferOutput<Schema>, context: C) => Result,
): ((input: StandardSchemaV1.InferOutput<Schema>, context: C) => Result) &
  TakesInput<StandardSchemaV1.InferInput<Schema>>;
export function fn<Input = undefined, Result = unknown, C extends Context<never> | Context = Context>(
  options: JobPolicy & { input?: undefined },
  body: (input: Input, context: C) => Result,
): (input: Input, context: C) => Result;
export function fn(options: FnOptions, body: (input: never, context: never) => unknown): unknown {
  const { input, retries, backoff, maxDurationMs, keepMs } = checkOptions(options, ["input", ...POLICY_OPTIONS]);
  const { baseMs, maxMs } = checkOptions(backoff, ["baseMs", "maxMs"]);
  need(typeof body === "function", "fn takes its options and then a function");
  need(input === undefined || typeof input?.["~standard"]?.validate === "function", "input must be a Standard Schema");
  need(
    retries === undefined || (Number.isInteger(retries) && retries >= 0 && retries <= 1e6),
    "retries must be a whole number from 0 to 1000000",
  );
  need(
    maxDurationMs === undefined || (typeof maxDurationMs === "number" && maxDurationMs > 0),
    "maxDurationMs must be positive",
  );
  for (const [name, ms] of Object.entries({ keepMs, baseMs, maxMs })) if (ms !== undefined) checkDuration(name, ms);
  return Object.assign((...args: [never, never]) => body(...args), { [OPTIONS]: options });
}

export function checkDuration(name: string, ms: number): void {
  need(
    typeof ms === "number" && ms >= 0 && ms <= limits.delayMs,
    `${name} must be from 0 to ${limits.delayMs} milliseconds`,
  );
}

export function optionsOf(definition: Definition): FnOptions {
  return definition[OPTIONS] ?? {};
}

/** Checks a script's functions. A Map, so that a job cannot name something on an object's prototype. */
export function definitionsOf(functions: Functions): Map<string, Definition> {
  need(
    typeof functions === "object" && functions !== null,
    "The functions must be an object such as { square: (n) => n * n }",
  );
  const entries = Object.entries(functions);
  for (const [name, body] of entries)
    need(typeof body === "function", `${quoted(checkName("function", name))} is not a function`);
  return new Map(entries as [string, Definition][]);
}

export function manifestOf(definitions: Map<string, Definition>): Manifest {
  return [...definitions].map(([name, definition]) => {
    const { input: _, ...policy } = optionsOf(definition);
    return [name, policy];
  });
}

export function need(condition: boolean, message: string): void {
  if (!condition) throw new SpawnatError("invalid", `${message}.`);
}
