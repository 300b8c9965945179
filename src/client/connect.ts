import { SpawnatError } from "../protocol/errors.ts";
import { Client } from "./client.ts";
import { Cluster } from "./cluster.ts";
import { reviveHandle } from "./handles.ts";
import { checkOptions } from "./options.ts";
import { bindingCarrier, type Carrier, type HubBinding, httpCarrier } from "./transport/carrier.ts";
import { Connection } from "./transport/connection.ts";
import type { Functions, UnknownFunctions } from "./types.ts";

/** Over HTTP with `url` and `token`, or from another Worker with a service `binding` to the hub. */
export type ConnectOptions = (
  | { url: string | URL; token?: string; binding?: undefined }
  | { binding: object; url?: undefined; token?: undefined }
) & {
  /** How long a call keeps trying while the hub cannot be reached. Default 30 s, or 5 s if it has never answered. */
  retryMs?: number;
};

export const CONNECT_OPTIONS = ["url", "token", "binding", "retryMs"];

/** Receipts must outlast the retries that they make safe. */
const MAX_RETRY_MS = 5 * 60_000;

/** Makes a client. Nothing is sent until it is used. In a Worker, make one for each request. */
export function connect<F extends Functions = UnknownFunctions>(options: ConnectOptions): Cluster<F> {
  const { retryMs } = checkOptions(options, CONNECT_OPTIONS);
  const connection = new Connection(carrierOf(options), { retryMs: checkRetryMs(retryMs) });
  return new Cluster(new Client(connection, reviveHandle), () => connection.close());
}

export function carrierOf({ url, token, binding }: Partial<ConnectOptions> = {}): Carrier {
  if (url !== undefined && binding === undefined) return httpCarrier(url, token);
  if (url === undefined && binding) return bindingCarrier(binding as HubBinding);
  throw new SpawnatError("invalid", "Give either the hub's url and token, or a service binding to it.");
}

export function checkRetryMs(retryMs: number | undefined): number | undefined {
  if (retryMs === undefined || (typeof retryMs === "number" && retryMs >= 0 && retryMs <= MAX_RETRY_MS)) return retryMs;
  throw new SpawnatError(
    "invalid",
    `retryMs must be from 0 to ${MAX_RETRY_MS} milliseconds, but got ${String(retryMs)}.`,
  );
}
