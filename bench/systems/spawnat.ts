import { connect } from "../../src/index.ts";
import { type InternalCluster, startInternalCluster } from "../../src/testing/internal.ts";
import { dataFolder } from "../disk.ts";
import type { System } from "./system.ts";

/** The one configuration that is measured: the real hub on disk, and one node that has all the slots. */
export function startSpawnat(hub?: URL): Promise<InternalCluster> {
  const node = new URL("../workers/node.ts", import.meta.url);
  return startInternalCluster({ hub, node, nodes: 1, persistTo: dataFolder(), strict: false });
}

let queues = 0;

/** A new queue, through the public client. */
export function openSpawnat(
  { url, token }: Pick<InternalCluster, "url" | "token">,
  options: { transport?: "http" } = {},
  queue = `bench${++queues}`,
): System {
  const cluster = connect({ url, token, ...options });
  const handle = cluster.queue(queue);
  return {
    call: (name, input, priority) => cluster.call(name, input, { queue, priority }),
    spawn: async (name, input, priority) => (await cluster.spawn(name, input, { queue, priority })).id,
    async enqueue(name, jobs) {
      const payloads = jobs.map(({ payload }) => payload);
      const priority = (_: unknown, index: number): number => jobs[index]?.priority as number;
      return (await cluster.spawnMany(name, payloads, { queue, priority })).map(({ id }) => id);
    },
    results: (ids) => Promise.all(ids.map((id) => cluster.fetch(id))),
    counts: async () => (await handle.stats()).counts,
    pause: () => handle.pause(),
    resume: () => handle.resume(),
    [Symbol.asyncDispose]: () => cluster.close(),
  };
}
