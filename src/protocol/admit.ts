import * as v from "valibot";
import { type Place, parseAddress } from "./address.ts";
import { quoted, recordError, SpawnatError } from "./errors.ts";
import { type ExchangeRequest, PROTOCOL_VERSION, type Reply, type WireOperation, weigh } from "./exchange.ts";
import { limits } from "./limits.ts";
import type { Server } from "./operations/declare.ts";
import * as f from "./operations/fields.ts";
import { declarationOf } from "./operations/index.ts";
import { validate } from "./validate.ts";

/** Unknown fields pass, so that a newer client can add one that this hub may ignore. */
const envelope = v.object({
  version: f.whole(1),
  to: f.text(500),
  writer: f.text(100),
  epoch: f.whole(0),
  turn: f.whole(0),
  known: f.flag,
  holdMs: f.duration(0, limits.waitMs),
  operations: f.list(v.object({ n: f.whole(0), op: f.text(100), args: v.unknown() }), limits.batchItems),
});

export interface Admitted {
  /** The request with only its good operations. */
  request: ExchangeRequest;
  /** The replies to the bad ones, each of which fails alone. */
  refused: Reply[];
}

/** Checks a request from outside before any object sees it. Throws when the request as a whole is bad. */
export function admit(input: unknown): Admitted {
  const version = (input as Partial<ExchangeRequest> | undefined)?.version;
  if (typeof version === "number" && version > PROTOCOL_VERSION) {
    const versions = `The client speaks protocol ${version} and the hub only ${PROTOCOL_VERSION}.`;
    throw new SpawnatError("unavailable", `${versions} Deploy the hub from the newer package.`);
  }
  const request = validate(envelope, input);
  const place = parseAddress(request.to);
  if (!place) throw new SpawnatError("invalid", `${quoted(request.to)} is not an address.`);

  const operations: WireOperation[] = [];
  const refused: Reply[] = [];
  let items = 0;
  for (const { n, op, args } of request.operations) {
    try {
      const checked = checkOperation(place, op, args);
      items += weigh(checked).items;
      operations.push({ n, op, args: checked });
    } catch (error) {
      refused.push([n, undefined, recordError(error)]);
    }
  }
  if (items > limits.batchItems) {
    throw new SpawnatError("too_large", `A request holds at most ${limits.batchItems} values, but this has ${items}.`);
  }
  return { request: { ...request, holdMs: refused.length > 0 ? 0 : request.holdMs, operations }, refused };
}

function checkOperation(place: Place, op: string, args: unknown): object {
  const declaration = declarationOf(op);
  if (!declaration || declaration.internal) throw new SpawnatError("invalid", `Unknown operation ${quoted(op)}.`);
  if (op !== "withdraw" && !serves(place, declaration.on)) {
    throw new SpawnatError("invalid", `The operation ${op} does not apply to this ${place.kind}.`);
  }
  return validate(declaration.schema, args);
}

function serves(place: Place, server: Server): boolean {
  return server === place.kind || (server === "jobs" && (place.kind === "queue" || place.kind === "inbox"));
}
