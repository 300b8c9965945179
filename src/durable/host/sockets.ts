import { admit } from "../../protocol/admit.ts";
import { decodeOpaque } from "../../protocol/codec/decode.ts";
import { encodeMessage } from "../../protocol/codec/encode.ts";
import { recordError, SpawnatError } from "../../protocol/errors.ts";
import type { ExchangeRequest, ExchangeResponse } from "../../protocol/exchange.ts";
import { formatBytes, limits } from "../../protocol/limits.ts";
import type { Region } from "../../protocol/queues.ts";
import { EVERY_REQUEST, PING, PONG, SOCKET_PROTOCOL, type SocketRequest } from "../../protocol/socket.ts";
import type { Host } from "./host.ts";
import { RESET } from "./session.ts";

/** How long an object that has woken waits for the clients on its sockets to say again what they wait for. */
const RETURN_MS = 1000;

interface Deferred {
  /** The longest waiter goes first, and newcomers last. */
  waitedMs: number;
  serve(): void;
}

/**
 * Clients on hibernating WebSockets. Their waiting calls are only in memory, so the object can sleep with any number
 * of them. When it wakes it asks them all to send those calls again, and holds newcomers back until they have.
 */
export class Sockets {
  readonly #ctx: DurableObjectState;
  readonly #host: Host;
  readonly #writers = new Map<WebSocket, Set<string>>();
  readonly #away: Set<WebSocket>;
  #deferred: Deferred[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(ctx: DurableObjectState, host: Host) {
    this.#ctx = ctx;
    this.#host = host;
    this.#away = new Set(ctx.getWebSockets());
    for (const socket of this.#away) send(socket, EVERY_REQUEST, RESET);
    if (this.#away.size > 0) this.#timer = setTimeout(() => this.#allBack(), RETURN_MS);
  }

  accept(request: Request): Response {
    const [client, server] = Object.values(new WebSocketPair()) as [WebSocket, WebSocket];
    this.#ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
    this.#ctx.acceptWebSocket(server);
    server.serializeAttachment(new URL(request.url).pathname.slice(1) || null);
    return new Response(null, {
      status: 101,
      webSocket: client,
      headers: { "sec-websocket-protocol": SOCKET_PROTOCOL },
    });
  }

  /** Serves a request that is not a returning waiter's. */
  afterReturns<Result>(serve: () => Promise<Result>, waitedMs = -1): Promise<Result> {
    if (this.#away.size === 0) return serve();
    return new Promise((resolve) => this.#deferred.push({ waitedMs, serve: () => resolve(serve()) }));
  }

  /** It does not wait for the response, since a handler that is still running keeps the object awake. */
  received(socket: WebSocket, message: string | ArrayBuffer): void {
    let id = EVERY_REQUEST;
    try {
      const [given, input] = readMessage(message);
      id = given;
      const { request, refused } = admit(input);
      if (request.to !== this.#host.address)
        throw new SpawnatError("invalid", "A socket serves only the object that it was opened to.");
      const region = this.#writers.has(socket)
        ? undefined
        : ((socket.deserializeAttachment() as Region | null) ?? undefined);
      this.#writers.set(socket, (this.#writers.get(socket) ?? new Set<string>()).add(request.writer));
      void this.#serve(request).then(
        (response) =>
          send(socket, given, { ...response, replies: [...refused, ...response.replies], ...(region && { region }) }),
        () => send(socket, given, RESET),
      );
      if (request.waitedMs !== undefined) this.#back(socket);
    } catch (error) {
      send(socket, id, { replies: [], error: recordError(error) });
    }
  }

  /** Unlike over HTTP, the object knows at once that these waiters have gone. */
  closed(socket: WebSocket): void {
    for (const writer of this.#writers.get(socket) ?? []) this.#host.suspect(writer);
    this.#writers.delete(socket);
    try {
      socket.close(1000);
    } catch {
      // It is closed on both sides already.
    }
    this.#back(socket);
  }

  #serve(request: ExchangeRequest): Promise<ExchangeResponse> {
    const holdMs = request.holdMs > 0 ? Number.POSITIVE_INFINITY : 0;
    return this.afterReturns(() => this.#host.exchange({ ...request, holdMs }), request.waitedMs);
  }

  #back(socket: WebSocket): void {
    if (this.#away.delete(socket) && this.#away.size === 0) this.#allBack();
  }

  #allBack(): void {
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#away.clear();
    const deferred = this.#deferred.sort((a, b) => b.waitedMs - a.waitedMs);
    this.#deferred = [];
    for (const { serve } of deferred) serve();
  }
}

function readMessage(message: string | ArrayBuffer): SocketRequest {
  if (typeof message !== "string" && message.byteLength > limits.bodyBytes) {
    throw new SpawnatError("too_large", `A message is at most ${formatBytes(limits.bodyBytes)}.`);
  }
  const parts = typeof message === "string" ? undefined : decodeOpaque(new Uint8Array(message));
  if (Array.isArray(parts) && Number.isSafeInteger(parts[0])) return parts as SocketRequest;
  throw new SpawnatError("invalid", "A message must be the CBOR of a number and a request.");
}

function send(socket: WebSocket, id: number, response: ExchangeResponse): void {
  try {
    socket.send(encodeMessage([id, response]));
  } catch {
    // It has closed. Its client sends whatever is unanswered again.
  }
}
