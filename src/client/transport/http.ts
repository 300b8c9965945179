import { decodeOpaque } from "../../protocol/codec/decode.ts";
import { encodeMessage } from "../../protocol/codec/encode.ts";
import { type ErrorCode, type ErrorRecord, errorStatus } from "../../protocol/errors.ts";
import { CBOR_TYPE, EXCHANGE_PATH, type ExchangeRequest, type ExchangeResponse } from "../../protocol/exchange.ts";
import { unlessSilent } from "./carrier.ts";

/** A slow line's speed, which stretches the time that a large request is given. */
const BYTES_PER_MS = 50;

export class HttpCarrier {
  readonly #endpoint: string;
  readonly #headers: Record<string, string>;

  constructor(base: string, token: string | undefined) {
    this.#endpoint = base + EXCHANGE_PATH;
    this.#headers = {
      "content-type": CBOR_TYPE,
      accept: CBOR_TYPE,
      ...(token && { authorization: `Bearer ${token}` }),
    };
  }

  exchange(request: ExchangeRequest, signal: AbortSignal): Promise<ExchangeResponse> {
    const body = encodeMessage(request) as Uint8Array<ArrayBuffer>;
    return unlessSilent(this.#post(body, signal), request.holdMs + body.length / BYTES_PER_MS);
  }

  async #post(body: Uint8Array<ArrayBuffer>, signal: AbortSignal): Promise<ExchangeResponse> {
    const response = await fetch(this.#endpoint, { method: "POST", headers: this.#headers, body, signal });
    const bytes = new Uint8Array(await response.arrayBuffer());
    if (response.ok && response.headers.get("content-type") === CBOR_TYPE)
      return decodeOpaque(bytes) as ExchangeResponse;
    const retryAfterMs = 1000 * Number(response.headers.get("retry-after")) || undefined;
    return { replies: [], error: problemOf(response, bytes), retryAfterMs };
  }
}

/** Reads the hub's problem document. Any other answer came from something in front of the hub, or in its place. */
function problemOf({ status, url }: Response, bytes: Uint8Array): ErrorRecord {
  try {
    const { code, detail } = JSON.parse(new TextDecoder().decode(bytes)) as { code: ErrorCode; detail: string };
    if (Object.hasOwn(errorStatus, code)) return { code, message: String(detail) };
  } catch {
    // Not JSON.
  }
  if (status >= 500 || status === 429 || status === 408) return { code: "unavailable", message: `HTTP ${status}` };
  const code =
    status === 401 ? "unauthorized" : status === 403 ? "forbidden" : status === 413 ? "too_large" : "invalid";
  return { code, message: `${url} answered HTTP ${status}, and not as a spawnat hub does. Check the url.` };
}
