import { expect } from "vitest";
import { useCluster } from "../../support/cluster.ts";

/** A cluster that runs this folder's node script, and a maker of channels that no other test has used. */
export function useChannels() {
  const world = useCluster({ node: new URL("./node.ts", import.meta.url) });
  return { world, open: (options = undefined) => world.cluster.channel(world.name("channel"), options) };
}

/** The whole numbers from `first` to `last`, both included. */
export const numbers = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

export const ascending = (values) => values.toSorted((a, b) => a - b);

export function untilWaiting(channel, waiters) {
  return expect.poll(async () => (await channel.stats()).waiters).toMatchObject(waiters);
}
