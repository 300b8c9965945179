import { decodeOpaque } from "../../protocol/codec/decode.ts";
import { encodeMessage } from "../../protocol/codec/encode.ts";
import { type ErrorCode, type ErrorRecord, errorStatus, quoted, SpawnatError } from "../../protocol/errors.ts";
import { CBOR_TYPE, EXCHANGE_PATH, type ExchangeRequest, type ExchangeResponse } from "../../protocol/exchange.ts";

/** Takes a request to the hub. It throws when the outcome is unknown, and the link then tries again. */
export interface Carrier {
  exchange(request: ExchangeRequest, signal: AbortSignal): Promise<ExchangeResponse>;
  /** Names the hub in errors. */
  readonly where: string;
}

/** A service binding to the hub. */
export interface HubBinding {
  exchange(request: ExchangeRequest): Promise<ExchangeResponse>;
}

export function bindingCarrier(binding: HubBinding): Carrier {
  return {
    where: "the hub's service binding",
    exchange: async (request) => release(await binding.exchange(request)),
  };
}

/** The platform keeps an RPC call open until its result is disposed of. */
export function release<Result extends object>(result: Result): Result {
  (result as Partial<Disposable>)[Symbol.dispose]?.();
  return result;
}

export function httpCarrier(url: string | URL, token: string | undefined): Carrier {
  const base = parseUrl(url);
  if (token !== undefined && !/^[\x20-\x7e]*$/.test(token)) {
    throw new SpawnatError("invalid", "The token must be printable ASCII text, with no line break.");
  }
  const endpoint = base.origin + base.pathname.replace(/\/+$/, "") + EXCHANGE_PATH;
  const headers = { "content-type": CBOR_TYPE, accept: CBOR_TYPE, ...(token && { authorization: `Bearer ${token}` }) };
  return {
    where: base.origin,
    async exchange(request, signal) {
      const body = encodeMessage(request) as Uint8Array<ArrayBuffer>;
      const response = await fetch(endpoint, { method: "POST", headers, body, signal });
      const bytes = new Uint8Array(await response.arrayBuffer());
      if (response.ok && response.headers.get("content-type") === CBOR_TYPE)
        return decodeOpaque(bytes) as ExchangeResponse;
      const retryAfterMs = 1000 * Number(response.headers.get("retry-after")) || undefined;
      return { replies: [], error: problemOf(response, bytes), retryAfterMs };
    },
  };
}

function parseUrl(url: string | URL): URL {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (parsed?.protocol === "http:" || parsed?.protocol === "https:") return parsed;
  throw new SpawnatError("invalid", `url must be the hub's http or https address, but got ${quoted(String(url))}.`);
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
