import { type Address, REGISTRY } from "../../protocol/address.ts";
import { decodeOpaque } from "../../protocol/codec/decode.ts";
import { encodeMessage } from "../../protocol/codec/encode.ts";
import { reviveError } from "../../protocol/errors.ts";
import type { WireOperation } from "../../protocol/exchange.ts";
import type { Args, OperationName } from "../../protocol/operations/index.ts";
import { randomId } from "../../protocol/text.ts";
import { backoffMs } from "../../protocol/tick.ts";
import type { Store } from "../store/store.ts";
import type { Directory } from "./directory.ts";
import type { Hops } from "./hops.ts";
import { warn } from "./log.ts";

/** The largest message is a schedule's run, so this many always fit in one call. */
const BATCH = 100;
const STUCK_AFTER = 5;
const MAX_IN_FLIGHT = 5;
/** When to look again at a send in flight, in case this object dies before it ends. */
const BACKSTOP_MS = 30_000;
/** How long a reply is held back so that a new name is already in the Registry's lists. */
const REGISTER_MS = 2000;

interface Lane {
  sending?: Promise<void>;
  failures: number;
  notBefore: number;
}

export interface OutboxHost {
  readonly directory: Directory;
  readonly hops: Hops;
  commitQuietly(work: () => void): void;
}

/**
 * Operations for other objects. Each is stored in the commit that caused it and sent until it is acknowledged, in
 * order for each address. The receiver's receipts make that exactly once.
 */
export class Outbox {
  readonly #store: Store;
  readonly #host: OutboxHost;
  readonly #lanes = new Map<Address, Lane>();
  #sender: { writer: string; next: number } | undefined;
  #inFlight = 0;

  constructor(store: Store, host: OutboxHost) {
    this.#store = store;
    this.#host = host;
    if (!store.exists) return;
    for (const [address] of store.tuples<[string]>("SELECT DISTINCT address FROM outbox")) this.#open(address);
  }

  /** Everything has been sent, but for what goes to objects that keep failing and will get it when they can. */
  get caughtUp(): boolean {
    return [...this.#lanes.values()].every(({ failures }) => failures >= STUCK_AFTER);
  }

  holds(address: Address): boolean {
    return this.#lanes.has(address);
  }

  get busy(): boolean {
    return this.#inFlight > 0;
  }

  dueAt(now: number): number {
    let due = Number.POSITIVE_INFINITY;
    for (const lane of this.#lanes.values()) {
      due = Math.min(due, lane.sending || this.#inFlight >= MAX_IN_FLIGHT ? now + BACKSTOP_MS : lane.notBefore);
    }
    return due;
  }

  add<Name extends OperationName>(address: Address, op: Name, args: Args<Name>): void {
    this.#sender ??= this.#store.read("outbox") ?? { writer: randomId(), next: 0 };
    this.#store.run("INSERT INTO outbox VALUES (?, ?, ?, ?)", address, this.#sender.next++, op, encodeMessage(args));
    if (!this.#lanes.has(address)) this.#open(address);
  }

  save(): void {
    if (this.#sender) this.#store.write("outbox", this.#sender);
  }

  /** Starts what can be sent now. Call it after a commit. */
  pump(now: number): void {
    for (const [address, lane] of this.#lanes) {
      if (this.#inFlight >= MAX_IN_FLIGHT) return;
      if (lane.sending || lane.notBefore > now || !this.#host.hops.spend(address === REGISTRY)) continue;
      this.#inFlight++;
      lane.sending = this.#send(address, lane);
    }
  }

  /** Settles when the Registry has heard what this object had to tell it, or has been given long enough. */
  registering(): Promise<void> | undefined {
    const sending = this.#lanes.get(REGISTRY)?.sending;
    if (!sending) return undefined;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, REGISTER_MS);
      void sending.then(() => {
        clearTimeout(timer);
        resolve(this.registering());
      });
    });
  }

  async #send(address: Address, lane: Lane): Promise<void> {
    const sent = await this.#deliver(address).catch((error: unknown) => warn("message_failed", { to: address }, error));
    this.#inFlight--;
    lane.sending = undefined;
    lane.failures = sent === undefined ? lane.failures + 1 : 0;
    lane.notBefore = sent === undefined ? Date.now() + backoffMs(lane.failures, 100, 60_000) : 0;
    this.#host.commitQuietly(() => {
      if (sent === undefined) return;
      this.#store.run("DELETE FROM outbox WHERE address = ? AND n <= ?", address, sent);
      if (!this.#store.one("SELECT 1 FROM outbox WHERE address = ? LIMIT 1", address)) this.#lanes.delete(address);
    });
  }

  /** Gives the number of the last operation that arrived. */
  async #deliver(address: Address): Promise<number> {
    this.#sender ??= this.#store.read("outbox");
    const operations: WireOperation[] = this.#store
      .tuples<[number, string, ArrayBuffer]>(
        `SELECT n, op, args FROM outbox WHERE address = ? ORDER BY n LIMIT ${BATCH}`,
        address,
      )
      .map(([n, op, args]) => ({ n, op, args: decodeOpaque(new Uint8Array(args)) as object }));
    const message = { writer: this.#sender?.writer ?? "", hops: this.#host.hops.next, operations };
    const replies = await this.#host.directory.send(address, message);
    for (const [, , error] of replies) if (error) warn("message_refused", { to: address }, reviveError(error));
    return operations.at(-1)?.n ?? -1;
  }

  #open(address: Address): void {
    this.#lanes.set(address, { failures: 0, notBefore: 0 });
  }
}
