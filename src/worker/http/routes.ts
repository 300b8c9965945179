import type { Hono } from "hono";
import {
  type Address,
  channelAddress,
  DEFAULT_QUEUE,
  inboxAddress,
  parseJobId,
  queueAddress,
  REGISTRY,
} from "../../protocol/address.ts";
import { decodeOpaque } from "../../protocol/codec/decode.ts";
import { quoted, SpawnatError } from "../../protocol/errors.ts";
import { limits } from "../../protocol/limits.ts";
import type { Declaration } from "../../protocol/operations/declare.ts";
import { declarationOf, type OperationName, operations } from "../../protocol/operations/index.ts";
import { didYouMean } from "../../protocol/spelling.ts";
import { type Shape, unwrap, validate } from "../../protocol/validate.ts";
import { parseBody, readBytes, respond } from "./body.ts";
import type { AppContext, AppEnv } from "./context.ts";
import { DEFAULT_WAIT_MS, perform } from "./perform.ts";
import { decodeFields, encodeFields, TIMED_OUT } from "./plain.ts";

/** What a route answers when its wait ends with nothing. Any other is a `timeout`. */
const EMPTY: Partial<Record<OperationName, unknown>> = {
  lease: undefined,
  peek: undefined,
  "work.pull": { jobs: [] },
  "work.heartbeat": { revoked: [] },
};

type Fields = Record<string, unknown>;

/** Gives every operation that declares a route that route. */
export function addOperationRoutes(app: Hono<AppEnv>): void {
  for (const op of Object.keys(operations) as OperationName[]) {
    const declaration = declarationOf(op) as Declaration;
    const [method, path] = declaration.route?.split(" ") ?? [];
    if (method && path) app.on(method, path, (c) => serve(c, op, declaration));
  }
}

async function serve(c: AppContext, op: OperationName, declaration: Declaration): Promise<Response> {
  const { waitMs: waitText, ...query } = c.req.query();
  const { channel, queue, node, ...params } = c.req.param() as Record<string, string | undefined>;
  const fields: Fields = { ...fromQuery(declaration, query), ...(await fromBody(c, op)), ...params };
  const to = addressOf(op, fields, { channel, queue, node });
  const waitMs = waitOf(waitText);
  const args = validate(declaration.schema, encodeFields(declaration.schema, fields, "")) as Fields;
  const request = c.req.raw;
  let result = await perform(c, { to, op, args, waitMs });
  if (result === TIMED_OUT) {
    if (!(op in EMPTY))
      throw new SpawnatError("timeout", `There was no room for all of it within ${waitMs ?? DEFAULT_WAIT_MS} ms.`);
    result = EMPTY[op];
  }
  if (result === undefined) return new Response(null, { status: 204 });
  if (op === "var.get") return respond(request, decodeOpaque(result as Uint8Array));
  if (op === "spawn") return respond(request, result, 202, { location: `/v1/jobs/${(result as { id: string }).id}` });
  return respond(request, decodeFields(result), op === "spawnMany" ? 202 : 200);
}

async function fromBody(c: AppContext, op: OperationName): Promise<Fields> {
  const bytes = await readBytes(c.req.raw);
  if (bytes.length === 0 && op !== "var.set") return {};
  const body = parseBody(c.req.raw, bytes);
  if (op === "var.set") return { value: body };
  if (typeof body === "object" && body !== null && Object.getPrototypeOf(body) === Object.prototype)
    return body as Fields;
  throw new SpawnatError("invalid", "The body must be an object.");
}

/** A query has only text, so each parameter is read as the type that its field has. */
function fromQuery({ schema }: Declaration, query: Record<string, string | undefined>): Fields {
  const entries = (schema as Shape).entries ?? {};
  const read = (key: string, text: string): unknown => {
    if (!Object.hasOwn(entries, key)) {
      throw new SpawnatError(
        "invalid",
        `Unknown parameter ${quoted(key)}.${didYouMean(key, ["waitMs", ...Object.keys(entries)])}`,
      );
    }
    const type = unwrap(entries[key] as Shape).json?.type;
    if (type === "boolean") return text === "true" ? true : text === "false" ? false : text;
    return type === "integer" || type === "number" ? numberOf(text) : text;
  };
  return Object.fromEntries(Object.entries(query).map(([key, text = ""]) => [key, read(key, text)]));
}

/** Takes `queue` and `node` out of a spawn's fields, since they say where it goes and are not its options. */
function addressOf(op: OperationName, fields: Fields, path: Record<string, string | undefined>): Address {
  if (path.channel !== undefined) return channelAddress(path.channel);
  if (path.queue !== undefined) return queueAddress(path.queue);
  if (path.node !== undefined) return inboxAddress(numberOf(path.node));
  if (declarationOf(op)?.on === "registry") return REGISTRY;
  if (op !== "spawn" && op !== "spawnMany") return parseJobId(fields.id).home;
  const { queue, node } = fields;
  delete fields.queue;
  delete fields.node;
  if (queue !== undefined && node !== undefined)
    throw new SpawnatError("invalid", "Give either a queue or a node, not both.");
  return node === undefined ? queueAddress(queue ?? DEFAULT_QUEUE) : inboxAddress(node);
}

function waitOf(text: string | undefined): number | undefined {
  const ms = text === undefined ? undefined : numberOf(text);
  if (ms === undefined || (typeof ms === "number" && ms >= 0)) return ms && Math.min(ms, limits.waitMs);
  throw new SpawnatError(
    "invalid",
    `waitMs must be a number of milliseconds, 0 or more, but got ${quoted(String(text))}.`,
  );
}

function numberOf(text: string): number | string {
  return /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : text;
}
