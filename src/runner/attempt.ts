import type { StandardSchemaV1 } from "@standard-schema/spec";
import { decodeOpaque } from "../protocol/codec/decode.ts";
import { encodeValue, formatPath } from "../protocol/codec/encode.ts";
import { type ErrorRecord, quoted, recordError, SpawnatError } from "../protocol/errors.ts";
import type { BatchEntry, Report } from "../protocol/jobs.ts";
import { didYouMean } from "../protocol/spelling.ts";
import { type Definition, optionsOf } from "./fn.ts";
import { unwrapAdvice } from "./retry.ts";
import { type Task, TaskContext } from "./task.ts";

export type Ending = Pick<Report, "result" | "error" | "retry" | "retryAfterMs">;

const ISSUES_SHOWN = 5;

/** Runs a task's function and says how that ended. It never throws. */
export async function attempt(definitions: Map<string, Definition>, task: Task): Promise<Ending> {
  const { id, function: name, input, batch, saveAs } = task.assignment;
  try {
    const definition = definitions.get(name);
    if (!definition) throw unknownFunction(name, [...definitions.keys()]);
    if (batch) return { result: encodeValue(await applyToEach(definition, task), "batch of results") };
    const ending = await apply(definition, task, input);
    if (saveAs === undefined || !ending.result || task.over) return ending;
    // If the node dies between this write and its report, the job runs again and must not apply twice.
    task.site.variables.set(saveAs, ending.result, id);
    return { result: encodeValue(undefined) };
  } catch (error) {
    return refusal(task, error);
  }
}

async function apply(definition: Definition, task: Task, bytes: Uint8Array): Promise<Ending> {
  let input: unknown;
  let result: unknown;
  try {
    input = task.decodeInput(bytes);
  } catch (error) {
    return refusal(task, error);
  }
  try {
    const schema = optionsOf(definition).input;
    if (schema) {
      const checked = await schema["~standard"].validate(input);
      if (checked.issues) return refusal(task, invalidInput(task, checked.issues));
      input = checked.value;
    }
    result = await definition(input, new TaskContext(task));
  } catch (thrown) {
    const [error, advice] = unwrapAdvice(thrown);
    return { error: remote(task, error), ...advice };
  }
  try {
    return { result: encodeValue(result, "result") };
  } catch (error) {
    return refusal(task, error);
  }
}

/** One element's failure does not touch the others. */
async function applyToEach(definition: Definition, task: Task): Promise<BatchEntry[]> {
  const entries: BatchEntry[] = [];
  for (const input of decodeOpaque(task.assignment.input) as Uint8Array[]) {
    if (task.over) break;
    const { result, error, retry } = await apply(definition, task, input);
    const retries = optionsOf(definition).retries ?? 0;
    entries.push(result ? { value: result } : { error: error as ErrorRecord, retries, retryable: retry !== false });
  }
  return entries;
}

/** A failure that another attempt would only repeat. */
function refusal(task: Task, error: unknown): Ending {
  const record =
    error instanceof SpawnatError ? { ...recordError(error), nodeId: task.site.nodeId } : remote(task, error);
  return { error: record, retry: false };
}

function remote({ assignment, site: { nodeId } }: Task, thrown: unknown): ErrorRecord {
  const cause = recordError(thrown, 1);
  const where = nodeId === 0 ? "an external worker" : `node ${nodeId}`;
  return {
    code: "remote",
    message: `${quoted(assignment.function)} failed on ${where}: ${cause.message}`,
    nodeId,
    cause,
  };
}

function unknownFunction(name: string, known: string[]): SpawnatError {
  const hint = didYouMean(name, known) || ` The functions there are ${known.slice(0, 20).join(", ") || "none"}.`;
  return new SpawnatError("unknown_function", `There is no function ${quoted(name)} where this job ran.${hint}`);
}

function invalidInput({ assignment }: Task, issues: readonly StandardSchemaV1.Issue[]): SpawnatError {
  const lines = issues.slice(0, ISSUES_SHOWN).map(({ path = [], message }) => {
    const keys = [...path].map((step) => (typeof step === "object" ? step.key : step));
    return `${formatPath("input", keys)}: ${message}`;
  });
  return new SpawnatError("invalid", `The input of ${quoted(assignment.function)} is invalid. ${lines.join("; ")}`);
}
