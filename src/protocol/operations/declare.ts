import * as v from "valibot";

/** The kind of object that serves an operation. `jobs` is any object that holds jobs: a queue or an inbox. */
export type Server = "channel" | "queue" | "inbox" | "jobs" | "registry";

export interface Traits {
  on: Server;
  /** It changes something, so a repeat is answered from its receipt. */
  writes?: boolean;
  /** Only the hub's own objects and nodes may send it. */
  internal?: boolean;
  /** Its plain HTTP route, such as `GET /v1/jobs/:id`. */
  route?: `${"GET" | "POST" | "PUT" | "PATCH" | "DELETE"} /${string}`;
  summary: string;
}

export interface Declaration<Entries extends v.ObjectEntries = v.ObjectEntries, Result = unknown> extends Traits {
  schema: v.StrictObjectSchema<Entries, undefined>;
  /** Never set: it carries the result's type. */
  result?: Result;
}

/** Declares an operation. Its validation, its route and the types on both ends follow from this one place. */
export function operation<Result = void>() {
  return <Entries extends v.ObjectEntries>(traits: Traits, entries: Entries): Declaration<Entries, Result> => ({
    ...traits,
    schema: v.strictObject(entries),
  });
}
