import type { ExchangeRequest, ExchangeResponse } from "../../protocol/exchange.ts";

/** Beyond the time that it may be held, a request gets this long to be answered. */
const SILENCE_MS = 60_000;

/** Takes a request to the hub. It throws when the outcome is unknown, and the link then tries again. */
export interface Carrier {
  /** One that keeps a request open for long calls `alive` with the last time at which a reply could not have been lost. */
  exchange(request: ExchangeRequest, signal: AbortSignal, alive: (at: number) => void): Promise<ExchangeResponse>;
  /** Names the hub. */
  readonly where: string;
}

/** A service binding to the hub. */
export interface HubBinding {
  exchange(request: ExchangeRequest): Promise<ExchangeResponse>;
}

export function bindingCarrier(binding: HubBinding): Carrier {
  return {
    where: "the hub's service binding",
    exchange: async (request) => release(await unlessSilent(binding.exchange(request), request.holdMs)),
  };
}

export function unlessSilent<Response>(response: Promise<Response>, expectedMs: number): Promise<Response> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error("it did not answer")), expectedMs + SILENCE_MS);
    void Promise.resolve(response)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

/** The platform keeps an RPC call open until its result is disposed of. */
export function release<Result extends object>(result: Result): Result {
  (result as Partial<Disposable>)[Symbol.dispose]?.();
  return result;
}
