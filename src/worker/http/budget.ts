import type { MiddlewareHandler } from "hono";
import { SpawnatError } from "../../protocol/errors.ts";
import { LARGE_BYTES, limits } from "../../protocol/limits.ts";

/** A body is in memory about three times over on its way to an object, and an isolate has 128 MB for all its requests. */
const BUDGET_BYTES = 24 * 1024 * 1024;
const PATIENCE_MS = 20_000;
const LOOK_MS = 10;
/** A request that the platform cancels never runs its `finally`, so a claim also lapses. */
const CLAIM_MS = 2 * limits.waitMs;

const claims = new Set<{ bytes: number; until: number }>();

/** Makes a large body wait, unread, until the isolate has room for it. It polls, since requests cannot share a promise. */
export const budgetBodies: MiddlewareHandler = async (c, next) => {
  const bytes = Number(c.req.header("content-length") ?? 0);
  if (!(bytes >= LARGE_BYTES && bytes <= limits.bodyBytes)) return next();
  for (
    const deadline = performance.now() + PATIENCE_MS;
    claimed() + bytes > BUDGET_BYTES;
    await scheduler.wait(LOOK_MS)
  ) {
    if (performance.now() > deadline)
      throw new SpawnatError("unavailable", "The hub is busy with other large requests. Try again.");
  }
  const claim = { bytes, until: performance.now() + CLAIM_MS };
  claims.add(claim);
  try {
    await next();
  } finally {
    claims.delete(claim);
  }
};

function claimed(): number {
  for (const claim of claims) if (claim.until < performance.now()) claims.delete(claim);
  return [...claims].reduce((sum, { bytes }) => sum + bytes, 0);
}
