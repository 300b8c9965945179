import * as v from "valibot";
import { type Place, parseAddress } from "./address.ts";
import { quoted, recordError, SpawnatError } from "./errors.ts";
import { type ExchangeRequest, PROTOCOL_VERSION, type Reply, tooNew, type WireOperation, weigh } from "./exchange.ts";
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
  waitedMs: v.optional(f.duration(0, Number.MAX_SAFE_INTEGER)),
  operations: f.list(
    v.object({ n: f.whole(0), op: f.text(100), args: v.unknown(), progress: v.optional(v.unknown()) }),
    limits.batchItems,
  ),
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
  if (typeof version === "number" && version > PROTOCOL_VERSION) throw tooNew("The client", version);
  const request = validate(envelope, input);
  const place = parseAddress(request.to);
  if (!place) throw new SpawnatError("invalid", `${quoted(request.to)} is not an address.`);

  const operations: WireOperation[] = [];
  const refused: Reply[] = [];
  let items = 0;
  for (const { n, op, args, progress } of request.operations) {
    try {
      const checked = checkOperation(place, op, args);
      const values = weigh(checked).items;
      items += values;
      operations.push(isProgress(op, values, progress) ? { n, op, args: checked, progress } : { n, op, args: checked });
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

/** A note that a client hands back: how many of a put's values are in, or the jobs that a spawn has made. */
function isProgress(op: string, values: number, note: unknown): boolean {
  if (op === "put") return Number.isInteger(note) && (note as number) > 0 && (note as number) < values;
  if ((op !== "call" && op !== "spawnMany") || !Array.isArray(note)) return false;
  return note.length > 0 && note.length <= values && note.every((tail) => typeof tail === "string" && tail.length < 40);
}

function serves(place: Place, server: Server): boolean {
  return server === place.kind || (server === "jobs" && (place.kind === "queue" || place.kind === "inbox"));
}
