import type { ExchangeRequest, ExchangeResponse } from "./exchange.ts";

/** A socket is to one object, named by the query parameter `to`. Each message is one CBOR value. */
export const SOCKET_PATH = "/v1/socket";
export const SOCKET_PROTOCOL = "spawnat.v1";

/** A browser cannot set a header on a socket, so the token travels as a second subprotocol: this, then base64url. */
export const TOKEN_PROTOCOL = "bearer.";

/** The platform answers the one with the other without waking the object. */
export const PING = "ping";
export const PONG = "pong";

export type SocketRequest = [id: number, request: ExchangeRequest];

/** With `EVERY_REQUEST` as its id, it answers all that are open. */
export type SocketResponse = [id: number, response: ExchangeResponse];
export const EVERY_REQUEST = -1;
