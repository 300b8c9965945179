import { release } from "../client/transport/carrier.ts";
import type { Directory } from "../durable/host/directory.ts";
import { admit } from "../protocol/admit.ts";
import { messageOf, recordError, SpawnatError } from "../protocol/errors.ts";
import type { ExchangeResponse } from "../protocol/exchange.ts";

const OVERLOADED_MS = 1000;

/** Checks a client's request and takes it to its object. Every carrier ends here. It never throws. */
export async function forward(directory: Directory, input: unknown, hops: number): Promise<ExchangeResponse> {
  try {
    const { request, refused } = admit(input);
    const { replies, ...rest } = release(await directory.object(request.to).exchange(request, hops));
    return { ...rest, replies: refused.length > 0 ? [...refused, ...replies] : replies };
  } catch (error) {
    if (error instanceof SpawnatError) return { replies: [], error: recordError(error) };
    const retryAfterMs = (error as { overloaded?: boolean } | undefined)?.overloaded ? OVERLOADED_MS : undefined;
    return { replies: [], error: { code: "unavailable", message: messageOf(error) }, retryAfterMs };
  }
}
