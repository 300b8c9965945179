import { changeAll, gatherJobs, gatherStats } from "../../client/shards/gather.ts";
import { pullJobs } from "../../client/shards/pull.ts";
import type { Sender } from "../../client/shards/router.ts";
import type { Wait } from "../../client/transport/waiting.ts";
import { type Address, parseAddress, parseJobId } from "../../protocol/address.ts";
import type { Args, OperationName, Result } from "../../protocol/operations/index.ts";
import type { AppContext } from "./context.ts";
import { keyedAuthor, selfConnection, TIMED_OUT, waitingAtMost } from "./plain.ts";

export const DEFAULT_WAIT_MS = 20_000;

/** A plain HTTP request as an operation whose fields have been checked. For a queue, `to` is its head. */
export interface Plain {
  to: Address;
  op: OperationName;
  args: object;
  waitMs: number | undefined;
}

/** Gives the operation's result, or `TIMED_OUT`. */
export async function perform(c: AppContext, plain: Plain): Promise<unknown> {
  if (plain.op === "job.status") return status(selfConnection(c), plain);
  const author = await keyedAuthor(c);
  return waitingAtMost(plain.waitMs ?? DEFAULT_WAIT_MS, (wait) => send(c, author, plain, wait));
}

async function send(c: AppContext, author: string | undefined, { to, op, args }: Plain, wait: Wait): Promise<unknown> {
  const sender = selfConnection(c, author);
  const place = parseAddress(to);
  if (place?.kind !== "queue") return sender.request(to, op, args as never, wait);
  const whole = { sender, queue: place.name };
  const { router } = selfConnection(c);
  switch (op) {
    case "spawn":
    case "spawnMany": {
      // Each try is the first operation of a conversation, so that a repeat finds its receipt whatever way it took.
      const afresh: Sender = { request: (...request) => selfConnection(c, author).request(...request) };
      return router.spawn(afresh, place.name, op, args as never, wait, author);
    }
    case "queue.stats":
      return gatherStats(whole);
    case "jobs.list":
      return gatherJobs(whole, args);
    case "queue.clear":
    case "queue.retryFailed":
      return changeAll(whole, op);
    case "work.pull":
      return { jobs: await pullJobs(whole, router, { ...args, max: (args as Args<"work.pull">).max || 1 }, wait) };
    case "work.heartbeat":
      return heartbeat(sender, args as Args<"work.heartbeat">, wait);
    default:
      return sender.request(to, op, args as never, wait);
  }
}

/** With `waitMs` it waits for the job's end, and then describes the job whether that came or not. */
async function status(sender: Sender, { to, args, waitMs = 0 }: Plain): Promise<unknown> {
  const asked = { result: true, ...(args as Args<"job.status">) };
  const finished = waitMs > 0 && asked.since === undefined;
  const view = await waitingAtMost(waitMs, (wait) => sender.request(to, "job.status", { finished, ...asked }, wait));
  return view === TIMED_OUT ? sender.request(to, "job.status", { ...asked, finished: false, since: undefined }) : view;
}

/** Each lease is extended on its own shard. A watch ends with the first shard that revokes one. */
async function heartbeat(sender: Sender, args: Args<"work.heartbeat">, wait: Wait): Promise<Result<"work.heartbeat">> {
  const byHome = Map.groupBy(args.jobs, ({ id }) => parseJobId(id).home);
  const beats = [...byHome].map(([home, jobs]) => sender.request(home, "work.heartbeat", { ...args, jobs }, wait));
  if (args.watch && beats.length > 0) return Promise.race(beats);
  return { revoked: (await Promise.all(beats)).flatMap(({ revoked }) => revoked) };
}
