import { REGISTRY } from "../protocol/address.ts";
import type { ChannelOptions } from "../protocol/channels.ts";
import type { NodeInfo, Region, ScheduleInfo } from "../protocol/queues.ts";
import { Channel } from "./channel.ts";
import type { Client } from "./client.ts";
import { applied, type Callable, Closure, type FnOf, target } from "./closure.ts";
import { DataCluster } from "./data/cluster.ts";
import { removeNodes } from "./data/removal.ts";
import { Future, idOf } from "./future.ts";
import { capture, checkOptions } from "./options.ts";
import { type EverywhereOptions, everywhere } from "./parallel/everywhere.ts";
import type { Inputs } from "./parallel/inputs.ts";
import type { LoopOptions } from "./parallel/loop.ts";
import { pmap, pmapStream, preduce } from "./parallel/pmap.ts";
import { Queue } from "./queue.ts";
import { listNames, listSchedules, type ScheduleOptions, schedule, type Timing } from "./registry.ts";
import {
  call,
  prepare,
  type SpawnAtOptions,
  type SpawnManyOptions,
  type SpawnOptions,
  spawn,
  spawnMany,
} from "./spawn.ts";
import type { Quote, Ref } from "./symbolic.ts";
import type { WaitOptions } from "./transport/waiting.ts";
import type { Functions, InputAnd, InputOf, ResultOf, UnknownFunctions, ValueOrQuote, WithRefs } from "./types.ts";
import { getFrom, removeFrom, saveAt } from "./variables.ts";

export interface AddNodesOptions {
  /** Default `"default"`. */
  pool?: string;
  /** Where Cloudflare should place the nodes. */
  region?: Region;
}

/** The typed client. `F` is the type of the node script's functions. */
export class Cluster<F extends Functions = UnknownFunctions> extends DataCluster<F> {
  readonly #client: Client;
  readonly #close: () => Promise<void>;

  constructor(client: Client, close: () => Promise<void>) {
    super(client);
    this.#client = client;
    this.#close = close;
  }

  /** Queues a job for any node of the pool, and resolves once it is durable. */
  async spawn<C extends Callable<F>>(
    fn: C,
    ...[input, options]: InputAnd<FnOf<F, C>, SpawnOptions>
  ): Promise<Future<ResultOf<FnOf<F, C>>>> {
    return spawn(this.#client, prepare("any", ...applied(fn, input), options));
  }

  /** Queues a job for one node. */
  async spawnAt<C extends Callable<F>>(
    node: number,
    fn: C,
    ...[input, options]: InputAnd<FnOf<F, C>, SpawnAtOptions>
  ): Promise<Future<ResultOf<FnOf<F, C>>>> {
    return spawn(this.#client, prepare({ node }, ...applied(fn, input), options));
  }

  /** Queues one job for each input, and gives their futures in order. */
  async spawnMany<C extends Callable<F>, Input extends WithRefs<InputOf<FnOf<F, C>>>>(
    fn: C,
    inputs: Iterable<Input>,
    options?: SpawnManyOptions<Input>,
  ): Promise<Future<ResultOf<FnOf<F, C>>>[]> {
    const { name, wrap } = target(fn);
    if (!(fn instanceof Closure) || typeof inputs !== "object" || !inputs?.[Symbol.iterator]) {
      return spawnMany(this.#client, name, inputs, options);
    }
    const given = [...inputs];
    const by = options?.priority;
    const priority = typeof by === "function" ? (_: unknown, index: number) => by(given[index] as Input, index) : by;
    return spawnMany(this.#client, name, given.map(wrap), { ...options, priority });
  }

  /** `spawn` and `fetch` in one round trip. */
  async call<C extends Callable<F>>(
    fn: C,
    ...[input, options]: InputAnd<FnOf<F, C>, SpawnOptions>
  ): Promise<ResultOf<FnOf<F, C>>> {
    return call(this.#client, prepare("any", ...applied(fn, input), options));
  }

  /** `spawnAt` and `fetch` in one round trip. */
  async callAt<C extends Callable<F>>(
    node: number,
    fn: C,
    ...[input, options]: InputAnd<FnOf<F, C>, SpawnAtOptions>
  ): Promise<ResultOf<FnOf<F, C>>> {
    return call(this.#client, prepare({ node }, ...applied(fn, input), options));
  }

  /** Waits for a job and gives its result, or throws its error. */
  async fetch<T = unknown>(future: Future<T> | string, options?: WaitOptions): Promise<T> {
    return this.future<T>(idOf(future)).fetch(options);
  }

  /** Rebuilds a future from its id. */
  future<T = unknown>(id: string): Future<T> {
    return new Future(this.#client, id);
  }

  /** Runs a function once on each node, and gives the results in id order. Failures come as an `EverywhereError`. */
  async everywhere<C extends Callable<F>>(
    fn: C,
    ...[input, options]: InputAnd<FnOf<F, C>, EverywhereOptions>
  ): Promise<ResultOf<FnOf<F, C>>[]> {
    return everywhere(this.#client, fn, input, options);
  }

  /** Gives a function's results in input order. The first failure that `onError` does not mend cancels the rest. */
  pmap<C extends Callable<F>, Input extends WithRefs<InputOf<FnOf<F, C>>>, Fallback = never>(
    fn: C,
    inputs: Inputs<Input>,
    options?: LoopOptions<Input, Fallback>,
  ): Promise<(ResultOf<FnOf<F, C>> | Fallback)[]> {
    return pmap(this.#client, fn, inputs, options);
  }

  /** `pmap` that yields each result in turn, in bounded memory. Leaving the loop cancels the rest. */
  pmapStream<C extends Callable<F>, Input extends WithRefs<InputOf<FnOf<F, C>>>, Fallback = never>(
    fn: C,
    inputs: Inputs<Input>,
    options?: LoopOptions<Input, Fallback>,
  ): AsyncGenerator<ResultOf<FnOf<F, C>> | Fallback, void> {
    return pmapStream(this.#client, fn, inputs, options);
  }

  /** Maps on the nodes and folds here, in input order, from `initial` or else from the first result. */
  preduce<C extends Callable<F>, Input extends WithRefs<InputOf<FnOf<F, C>>>, Total = ResultOf<FnOf<F, C>>>(
    fn: C,
    inputs: Inputs<Input>,
    reduce: (total: NoInfer<Total>, result: ResultOf<FnOf<F, C>>) => NoInfer<Total> | Promise<NoInfer<Total>>,
    options?: LoopOptions<Input, ResultOf<FnOf<F, C>>> & { initial?: Total },
  ): Promise<NoInfer<Total>> {
    return preduce(this.#client, fn, inputs, reduce, options);
  }

  queue(name: string): Queue {
    return new Queue(this.#client, name);
  }

  /** The names of the queues that have been used. */
  queues(): Promise<string[]> {
    return listNames(this.#client, "queues.list");
  }

  /** Spawns a job at every time that matches. A schedule of the same name is replaced. */
  async schedule<C extends Callable<F>>(
    name: string,
    timing: Timing,
    fn: C,
    ...[input, options]: InputAnd<FnOf<F, C>, ScheduleOptions>
  ): Promise<ScheduleInfo> {
    return schedule(this.#client, name, timing, ...applied(fn, input), options);
  }

  /** Removes a schedule. False if there was none. */
  async unschedule(name: string): Promise<boolean> {
    return (await this.#client.request(REGISTRY, "schedule.delete", capture({ name }))).removed;
  }

  schedules(): Promise<ScheduleInfo[]> {
    return listSchedules(this.#client);
  }

  /** With no options, opens the channel as it is. Options that differ from the stored ones are a `conflict`. */
  channel<T = unknown>(name: string, options?: ChannelOptions): Channel<T, F> {
    return new Channel(this.#client, name, options);
  }

  /** The names of the channels that exist. */
  channels(): Promise<string[]> {
    return listNames(this.#client, "channels.list");
  }

  /** Stores a value on a node, or the result of a quoted call made there. Resolves once it is durable. */
  async saveAt<Value>(
    node: number,
    name: string,
    value: Value & ValueOrQuote<F, Value>,
    options?: WaitOptions,
  ): Promise<void> {
    return saveAt(this.#client, node, name, value, options);
  }

  /** Reads a node's variable, or the result of a quoted call made there. */
  getFrom<C extends Callable<F>>(
    node: number,
    call: Quote<C, WithRefs<InputOf<FnOf<F, C>>>>,
    options?: WaitOptions,
  ): Promise<ResultOf<FnOf<F, C>>>;
  getFrom<T = unknown>(node: number, name: string | Ref, options?: WaitOptions): Promise<T>;
  getFrom(node: number, what: string | Ref | Quote, options?: WaitOptions): Promise<unknown> {
    return getFrom(this.#client, node, what, options);
  }

  /** Removes a node's variable, if it is there. */
  async removeFrom(node: number, name: string, options?: WaitOptions): Promise<void> {
    return removeFrom(this.#client, node, name, options);
  }

  /** The nodes of every pool, in id order. */
  async nodes(): Promise<NodeInfo[]> {
    return (await this.#client.request(REGISTRY, "nodes.list", {})).nodes;
  }

  /** Adds nodes and gives their ids, once every queue knows of them. */
  async addNodes(count: number, options?: AddNodesOptions): Promise<number[]> {
    const args = capture({ count, ...checkOptions(options, ["pool", "region"]) });
    return (await this.#client.request(REGISTRY, "nodes.add", args)).ids;
  }

  /**
   * Moves their parts of datasets to other nodes. Then running jobs finish, waiting pinned jobs fail with `node_lost`,
   * and the nodes' variables are deleted.
   */
  async removeNodes(ids: readonly number[]): Promise<void> {
    await removeNodes(this.#client, ids);
  }

  /** Ends this client's waits with `closed`. An idle client holds nothing, so this is optional. */
  close(): Promise<void> {
    return this.#close();
  }
}
