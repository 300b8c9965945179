import type { HubEnv } from "../host/directory.ts";
import { HubObject } from "../host/hub-object.ts";
import { ChannelEngine } from "./engine.ts";
import { migrations } from "./schema.ts";

/** One channel: a durable priority queue of values. */
export class Channel extends HubObject {
  constructor(ctx: DurableObjectState, env: HubEnv) {
    super(ctx, env, { migrations, address: (name) => `c:${name}`, start: (host) => new ChannelEngine(host) });
  }
}
