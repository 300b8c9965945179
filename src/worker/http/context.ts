import type { Context } from "hono";
import type { Directory, HubEnv } from "../../durable/host/directory.ts";

export interface AppEnv {
  Bindings: { settings: HubEnv; directory: Directory };
}

export type AppContext = Context<AppEnv>;
