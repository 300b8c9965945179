import type { HubEnv } from "../host/directory.ts";
import { HubObject } from "../host/hub-object.ts";
import { QueueEngine } from "./engine.ts";
import { migrations } from "./schema.ts";

/** One shard of a queue, or one node's inbox: a durable priority heap of jobs, and their outcomes. */
export class Queue extends HubObject {
  constructor(ctx: DurableObjectState, env: HubEnv) {
    super(ctx, env, { migrations, address: (name) => name, start: (host) => new QueueEngine(host) });
  }
}
