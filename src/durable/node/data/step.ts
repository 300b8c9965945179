import type { FunctionSpec } from "../../../protocol/datasets.ts";
import type { JobPolicy } from "../../../protocol/jobs.ts";
import type { Task } from "../../../runner/task.ts";
import type { Blocks } from "./blocks.ts";
import type { Applied } from "./sandbox.ts";

/** What one job of an operation has to work with. */
export interface Workplace {
  readonly task: Task;
  readonly blocks: Blocks;
  /** Calls a user's function on each input in turn. With `echo`, it may change the inputs instead of returning. */
  apply(fn: FunctionSpec, inputs: unknown[], echo?: boolean): Promise<Applied>;
  policyOf(fn: FunctionSpec): JobPolicy;
  /** Runs a step on some of this node's parts, one after another, and merges their results. */
  perform(order: Order): Promise<unknown>;
}

/** The share of an operation that is done once for each part, on that part's node. It must be safe to repeat. */
export interface Step<Args, Result = void> {
  name: string;
  run(at: Workplace, args: Args, part: number): Promise<Result>;
  merge?(total: Result, more: Result): Result;
}

/** A step's job. Its `args` have an `fn` if it calls a user's function. */
export interface Order {
  step: string;
  args: { fn?: FunctionSpec };
  parts: number[];
}
