import { parseJobId, REGISTRY } from "../../protocol/address.ts";
import type { ChannelOptions, ChannelStats } from "../../protocol/channels.ts";
import { type ErrorRecord, quoted, reviveError, SpawnatError } from "../../protocol/errors.ts";
import type { channelOperations } from "../../protocol/operations/channels.ts";
import { randomId } from "../../protocol/text.ts";
import { type Call, type Handlers, LATER } from "../host/call.ts";
import type { Engine, EngineHost } from "../host/engine.ts";
import { Buffer } from "./buffer.ts";
import { type Flow, putSoFar, staleLease, Waiters } from "./flow.ts";
import { Rendezvous } from "./rendezvous.ts";
import type { ChannelState } from "./schema.ts";

interface Live {
  state: ChannelState;
  flow: Flow;
}

/** A channel's life: made on first use, closed, deleted. Its `Flow` moves the items. */
export class ChannelEngine implements Engine {
  readonly #host: EngineHost;
  readonly #name: string;
  readonly #waiters = new Waiters();
  /** Undefined while the channel does not exist. Takers may wait for it all the same. */
  #live: Live | undefined;

  readonly handlers: Handlers<keyof typeof channelOperations> = {
    put: (call) => this.#put(call),
    lease: (call) => this.#lease(call),
    ack: ({ args }) => this.#leasing().ack(args.lease, args.count ?? Number.POSITIVE_INFINITY, args.release ?? false),
    release: ({ args }) => this.#leasing().release(args.lease),
    extend: ({ args }) => this.#leasing().extend(args.lease, args.leaseMs),
    peek: (call) => {
      this.#find(call.args.options);
      return this.#waiters.peekers.wait(call);
    },
    "channel.stats": ({ args }) => this.#stats(this.#find(args.options)),
    "channel.close": ({ args }) => this.#close(this.#make(args.options), args.error),
    "channel.bind": ({ args }) => {
      const { home } = parseJobId(args.id);
      const ref = this.#make(args.options).state.birth;
      this.#host.outbox.add(home, "job.follow", { id: args.id, follower: this.#host.address, ref });
    },
    "channel.jobEnded": ({ args }) => {
      if (this.#live?.state.birth === args.ref) this.#close(this.#live, args.error);
    },
    "channel.clear": ({ args }) => ({ count: this.#find(args.options)?.flow.clear() ?? 0 }),
    "channel.delete": () => this.#delete(),
  };

  constructor(host: EngineHost) {
    this.#host = host;
    this.#name = quoted(host.address.slice("c:".length));
    const state = host.store.read<ChannelState | null>("state");
    if (state) this.#start(state);
  }

  get vacant(): boolean {
    return !this.#live;
  }

  begin(): void {
    this.#live?.flow.expire();
  }

  /** Runs of puts, takes and acknowledgements are served together. Anything else sees them done. */
  before(op: string): void {
    if (op !== "put" && op !== "lease" && op !== "ack") this.#run();
  }

  withdrawn(callId: string): void {
    this.#live?.flow.withdrawn(callId);
  }

  end(): void {
    if (!this.#live) return;
    this.#run();
    this.#live.flow.save();
    this.#host.store.write("state", this.#live.state);
  }

  /** With nobody waiting, a lease that runs out is noticed by the next request. */
  dueAt(): number {
    const { takers, peekers, putters } = this.#waiters;
    const watched = takers.size + peekers.size + putters.size > 0;
    return watched && this.#live ? this.#live.flow.dueAt : Number.POSITIVE_INFINITY;
  }

  #put(call: Call<"put">): typeof LATER {
    const { values, priorities, options, wait } = call.args;
    if (priorities && priorities.length !== values.length) {
      throw new SpawnatError("invalid", `There are ${values.length} values but ${priorities.length} priorities.`);
    }
    const { state } = this.#make(options);
    if (state.closed) throw this.#closedError(state.closed.error);
    if (values.length === 0) return call.resolve({ count: 0 });
    this.#waiters.putters.wait(call);
    if (wait === false) this.#run();
    return LATER;
  }

  #lease(call: Call<"lease">): typeof LATER {
    const { options, birth, wait } = call.args;
    if (birth !== undefined && birth !== this.#live?.state.birth) throw this.#deletedError();
    if (this.#find(options)?.flow.repeat(call)) return LATER;
    this.#waiters.takers.wait(call);
    if (wait !== false) return LATER;
    this.#run();
    return call.answer(undefined);
  }

  #run(): void {
    if (!this.#live) return;
    const { state, flow } = this.#live;
    const { putters, takers, peekers } = this.#waiters;
    flow.run();
    for (const put of putters) if (put.args.wait === false && !flow.holds(put)) put.resolve({ count: putSoFar(put) });
    // A leased item may yet come back, so the channel has not ended for its takers.
    if (!state.closed || flow.size + flow.leased > 0 || takers.size + peekers.size === 0) return;
    const error = this.#closedError(state.closed.error);
    takers.rejectAll(error);
    peekers.rejectAll(error);
  }

  #stats(live: Live | undefined): ChannelStats {
    const { takers, peekers, putters } = this.#waiters;
    return {
      ...live?.state.options,
      size: live?.flow.size ?? 0,
      leased: live?.flow.leased ?? 0,
      waiters: { takers: takers.size + peekers.size, putters: putters.size },
      totalIn: live?.state.totalIn ?? 0,
      totalOut: live?.state.totalOut ?? 0,
      open: !live?.state.closed,
      ready: live?.flow.ready ?? false,
    };
  }

  #close({ state }: Live, error: ErrorRecord | undefined): void {
    state.closed ??= { error };
    this.#waiters.putters.rejectAll(this.#closedError(state.closed.error));
  }

  /** The receipts stay until they expire, so that a late repeat cannot undo this. Then the alarm frees the rest. */
  #delete(): void {
    const { putters, takers, peekers } = this.#waiters;
    for (const waiters of [putters, takers, peekers]) waiters.rejectAll(this.#deletedError());
    if (!this.#live) return;
    this.#live = undefined;
    this.#host.store.run("DELETE FROM items; DELETE FROM parcels; DELETE FROM blobs");
    this.#host.store.write("state", null);
    this.#host.outbox.add(REGISTRY, "registry.leave", { address: this.#host.address });
  }

  /** The channel for a reader, which makes it only by stating its options. */
  #find(options: ChannelOptions | undefined): Live | undefined {
    return options ? this.#make(options) : this.#live;
  }

  #make(options: ChannelOptions = {}): Live {
    if (this.#live) {
      checkAgreement(this.#name, options, this.#live.state.options);
      return this.#live;
    }
    if (options.autoclose && options.length === undefined) {
      throw new SpawnatError("invalid", "autoclose needs a length, since it closes the channel after that many items.");
    }
    this.#host.store.create();
    this.#host.outbox.add(REGISTRY, "registry.enter", { address: this.#host.address });
    const stated = JSON.parse(JSON.stringify(options)) as ChannelOptions;
    return this.#start({ birth: randomId(), options: stated, size: 0, totalIn: 0, totalOut: 0, lastLease: 0 });
  }

  #start(state: ChannelState): Live {
    const Kind = state.options.capacity === 0 ? Rendezvous : Buffer;
    this.#live = { state, flow: new Kind(this.#host, state, this.#waiters) };
    return this.#live;
  }

  #leasing(): Flow {
    if (!this.#live) throw staleLease();
    return this.#live.flow;
  }

  #closedError(error: ErrorRecord | undefined): SpawnatError {
    const why = error ? `: ${error.message}` : ".";
    return new SpawnatError("closed", `The channel ${this.#name} is closed${why}`, {
      cause: error && reviveError(error),
    });
  }

  /** It has a cause so that a loop over the channel fails, and does not end as if it had seen every item. */
  #deletedError(): SpawnatError {
    return this.#closedError({ code: "not_found", message: "it was deleted." });
  }
}

function checkAgreement(name: string, given: ChannelOptions, stored: ChannelOptions): void {
  const differs = (key: keyof ChannelOptions, unset?: false): boolean =>
    given[key] !== undefined && given[key] !== (stored[key] ?? unset);
  if (!differs("capacity") && !differs("length") && !differs("autoclose", false)) return;
  const both = `has the options ${JSON.stringify(stored)}, but this handle asks for ${JSON.stringify(given)}`;
  throw new SpawnatError("conflict", `The channel ${name} ${both}. Open it with no options, or delete it first.`);
}
