import { work } from "spawnat";
import { expect, onTestFinished } from "vitest";
import { useCluster } from "../../support/cluster.ts";
import { functions } from "./functions.ts";

/** One node unless told otherwise, so that `stamp` numbers every attempt in one sequence. */
export function useJobs(options = {}) {
  return useCluster({ node: new URL("node.ts", import.meta.url), nodes: 1, ...options });
}

export const fetchAll = (futures) => Promise.all(futures.map((future) => future.fetch()));
export const stateOf = async (future) => (await future.status()).state;
export const statesOf = (futures) => Promise.all(futures.map(stateOf));
export const range = (count) => Array.from({ length: count }, (_, index) => index);

/** The labels of these `stamp` jobs, in the order they ran. */
export async function runOrder(futures) {
  return (await fetchAll(futures)).sort((a, b) => a.order - b.order).map(({ label }) => label);
}

/** Waits until the job's status has these fields. */
export async function reaches(future, fields) {
  for await (const status of future.watch()) {
    if (Object.entries(fields).every(([key, value]) => status[key] === value)) return status;
  }
  throw new Error(`The job ended without reaching ${JSON.stringify(fields)}`);
}

/** The counts of `stats()` that are not zero. */
export async function countsOf(queue) {
  return Object.fromEntries(Object.entries((await queue.stats()).counts).filter(([, count]) => count > 0));
}

/** A queue that no node serves, with a way to spawn on it and to start workers for it. */
export async function external(world, options?) {
  const queue = await world.queue({ pool: null }, options);
  const { url, token } = world.local;
  return {
    queue,
    spawn: (name, input, options) => world.cluster.spawn(name, input, { queue: queue.name, ...options }),
    start(options) {
      const worker = work({ url, token, queue: queue.name, functions, ...options });
      onTestFinished(() => worker.stop());
      return worker;
    },
  };
}

/** A function whose attempts the test ends by hand. */
export function manual() {
  const attempts = [];
  const held = (_, ctx) => new Promise((resolve) => attempts.push({ ctx, resolve }));
  return { attempts, functions: { held }, started: (count) => expect.poll(() => attempts.length).toBe(count) };
}
