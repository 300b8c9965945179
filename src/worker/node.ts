import { DurableObject } from "cloudflare:workers";
import { checkOptions } from "../client/options.ts";
import type { Functions } from "../client/types.ts";
import { NodeEngine } from "../durable/node/engine.ts";
import type { Feed, Hello, HubStub, Welcome } from "../protocol/feed.ts";
import { definitionsOf } from "../runner/fn.ts";
import { checkConcurrency } from "../runner/runner.ts";

export interface NodeOptions {
  /** How many jobs one node works on at once. A job that waits on the cluster does not count. Default 100. */
  concurrency?: number;
}

export type NodeClass = new (ctx: DurableObjectState, env: object) => DurableObject<object>;

/** Makes the Durable Object class that runs these functions. Export it from the node script as `Node`. */
export function defineNode(functions: Functions, options?: NodeOptions): NodeClass {
  const { concurrency = 100 } = checkOptions(options, ["concurrency"]);
  checkConcurrency(concurrency);
  const definition = { definitions: definitionsOf(functions), concurrency };

  return class Node extends DurableObject<object> {
    readonly #engine = new NodeEngine(this.ctx, this.env, definition);

    /** A queue calls it to open a feed. */
    wake(hello: Hello, feed: Feed, hub: HubStub): Welcome {
      return this.#engine.wake(hello, feed, hub);
    }

    /** Being called is its whole effect: an incoming request renews the node's allowance of subrequests. */
    refill(): void {}
  };
}
