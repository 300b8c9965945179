import { cache } from "../../src/durable/node/data/cache.ts";
import { defineNode } from "../../src/worker/node.ts";

let peakBytes = 0;
const remember = cache.set.bind(cache);
cache.set = (key, block) => {
  remember(key, block);
  peakBytes = Math.max(peakBytes, cache.bytes);
};

export const functions = {
  /** Local nodes all share one isolate, so one call reaches the cache of them all. */
  resetCache: (budget: number): void => {
    cache.deleteAll("");
    cache.budget = budget;
  },
  cacheUsage: () => ({ budget: cache.budget, peakBytes }),
};

export const Node = defineNode(functions);
export default {};
