import { fn, noRetry, retryAfter } from "spawnat";
import * as v from "valibot";
import { z } from "zod";

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;

let starts = 0;

/** When the attempt ran, and its place among all the attempts of this script. */
const stamp = (label, ctx) => ({ label, at: Date.now(), order: ++starts, attempt: ctx.attempt, nodeId: ctx.nodeId });

/** Throws in its first `times` attempts. */
function flaky({ times, label }, ctx) {
  if (ctx.attempt <= times) throw new RangeError(`attempt ${ctx.attempt} failed`);
  return stamp(label, ctx);
}

const aborted = (signal) => new Promise((resolve) => signal.addEventListener("abort", resolve));
const reasons = new Map();

export const functions = {
  stamp,
  flaky,
  echo: (value) => value,
  stubborn: fn({ retries: 2, backoff: { baseMs: 0 } }, flaky),
  brief: fn({ keepMs: HOUR }, stamp),
  fleeting: fn({ keepMs: 0 }, (value) => value),
  failsUntil: (time) => {
    if (Date.now() < time) throw new Error("too early");
  },
  declined: fn({ retries: 5 }, () => {
    throw noRetry(new TypeError("card declined"));
  }),
  throttled: (waitMs, ctx) => {
    if (ctx.attempt === 1) throw retryAfter(waitMs, "slow down");
    return stamp(undefined, ctx);
  },
  zodOrder: fn(
    {
      retries: 3,
      input: z.object({ lines: z.array(z.object({ count: z.number() })), note: z.string().default("none") }),
    },
    (order) => order,
  ),
  valibotOrder: fn(
    {
      retries: 3,
      input: v.object({ lines: v.array(v.object({ count: v.number() })), note: v.optional(v.string(), "none") }),
    },
    (order) => order,
  ),
  asyncChecked: fn({ input: z.string().refine(async (name) => name !== "taken", "is taken") }, (name) => name),

  /** Runs until the channel has an item. It throws "fail" and returns any other. */
  gated: async (gate, ctx) => {
    const item = await ctx.cluster.channel(gate).take();
    if (item === "fail") throw new Error("told to fail");
    return item;
  },
  /** Reports each item of the channel as progress, until it is closed. */
  reporting: async (gate, ctx) => {
    for await (const item of ctx.cluster.channel(gate)) ctx.progress(item);
    return "done";
  },
  /** The first attempt runs until it is aborted, and then returns all the same. Any later one returns at once. */
  lingering: async (_, ctx) => {
    if (ctx.attempt > 1) return "second";
    ctx.progress("started");
    await aborted(ctx.signal);
    reasons.set(ctx.jobId, ctx.signal.reason.code);
    return "late";
  },
  abortReason: (id) => reasons.get(id),
};
