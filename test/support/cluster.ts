import { connect } from "spawnat";
import { afterAll, beforeAll, expect } from "vitest";
import { type InternalCluster, type InternalOptions, startInternalCluster } from "../../src/testing/internal.ts";

/**
 * One local cluster for a test file, which must end with no production limit broken. Behaviour tests get their
 * clients and queues from here, so that the same tests can run over each carrier and on sharded queues.
 */
export function useCluster(options: InternalOptions) {
  const clients = [];
  let names = 0;
  const world = {
    local: undefined as InternalCluster,
    cluster: undefined,

    /** Another client, as another process would have. */
    connect(extra = {}) {
      const client = connect({ url: world.local.url, token: world.local.token, ...extra });
      clients.push(client);
      return client;
    },

    /** A name that no other test in the file has used. */
    name: (prefix = "t") => `${prefix}${++names}`,

    /** A new queue with these settings. */
    async queue(settings = {}) {
      const queue = world.cluster.queue(world.name("queue"));
      await queue.configure(settings);
      return queue;
    },
  };

  beforeAll(async () => {
    world.local = await startInternalCluster(options);
    world.cluster = world.connect();
  });

  afterAll(async () => {
    await Promise.all(clients.map((client) => client.close()));
    const violations = await world.local.violations();
    await world.local.stop();
    expect(violations).toEqual([]);
  });

  return world;
}

/** What a promise rejects with. */
export function failureOf(promise: Promise<unknown>) {
  return promise.then(
    (value) => Promise.reject(new Error(`Expected a rejection, but got ${String(value)}`)),
    (error) => error,
  );
}
