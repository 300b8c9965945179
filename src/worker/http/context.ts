import type { Context } from "hono";
import type { Directory, HubEnv } from "../../durable/host/directory.ts";
import type { Region } from "../../protocol/queues.ts";
import { regionAt, type Whereabouts } from "../../protocol/regions.ts";

export interface AppEnv {
  Bindings: { settings: HubEnv; directory: Directory };
}

export type AppContext = Context<AppEnv>;

export function regionOf(c: AppContext): Region | undefined {
  return regionAt(c.req.raw.cf as Whereabouts | undefined);
}
