import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";

export interface Receiver extends AsyncDisposable {
  url: string;
  /** The tenant of each event that was accepted, in order. */
  accepted: string[];
}

/** Stands in for the tenants' servers, on loopback. It turns some events away once, and the tenant "gone" for good. */
export async function startReceiver(): Promise<Receiver> {
  const accepted: string[] = [];
  const tried = new Set<unknown>();
  const stored = new Set<unknown>();

  const server = createServer(async (request, response) => {
    const tenant = request.url?.slice(1) ?? "";
    const key = request.headers["idempotency-key"];
    const event = (await json(request).catch(() => undefined)) as { number: number } | undefined;
    const first = !tried.has(key);
    tried.add(key);

    if (!event) response.writeHead(400);
    else if (tenant === "gone") response.writeHead(410);
    else if (first && event.number % 10 === 4) response.writeHead(503);
    else if (first && event.number % 25 === 7) response.writeHead(429, { "retry-after": "1" });
    else if (!stored.has(key)) {
      stored.add(key);
      accepted.push(tenant);
    }
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    accepted,
    [Symbol.asyncDispose]: () => server[Symbol.asyncDispose](),
  };
}
