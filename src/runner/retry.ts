import { messageOf } from "../protocol/errors.ts";
import type { Report } from "../protocol/jobs.ts";
import { checkDuration } from "./fn.ts";

export type RetryAdvice = Pick<Report, "retry" | "retryAfterMs">;

const ADVICE: unique symbol = Symbol.for("spawnat.retry");

/** `throw noRetry(error)` fails the job with that error, whatever retries it has left. */
export function noRetry(error: unknown = "The function asked not to be retried"): Error {
  return advise(error, { retry: false });
}

/** `throw retryAfter(ms, error)` waits this long in place of the backoff. It spends a retry like any other throw. */
export function retryAfter(ms: number, error: unknown = `Retry after ${ms} ms`): Error {
  checkDuration("The wait of retryAfter", ms);
  return advise(error, { retryAfterMs: ms });
}

/** What was really thrown, and what the function asked for with it. */
export function unwrapAdvice(thrown: unknown): [error: unknown, advice: RetryAdvice] {
  return thrown instanceof Error && ADVICE in thrown ? [thrown.cause, thrown[ADVICE] as RetryAdvice] : [thrown, {}];
}

function advise(error: unknown, advice: RetryAdvice): Error {
  const cause = typeof error === "string" ? new Error(error) : error;
  return Object.assign(new Error(messageOf(cause), { cause }), { [ADVICE]: advice });
}
