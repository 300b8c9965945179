import { RpcTarget } from "cloudflare:workers";
import type { Credit, Delivery, Feed, Port, Pull, Welcome } from "../../protocol/feed.ts";
import type { Assignment, Revocation } from "../../protocol/jobs.ts";
import type { NodeInfo } from "../../protocol/queues.ts";
import type { Taker } from "./dispatch.ts";

/** The part of a feed that the node holds. */
export class FeedEnd extends RpcTarget implements Feed {
  readonly #onPull: (pull: Pull) => void;

  constructor(onPull: (pull: Pull) => void) {
    super();
    this.#onPull = onPull;
  }

  async pull(pull: Pull): Promise<void> {
    this.#onPull(pull);
  }
}

/** A queue's record of its feed to one node, from when it is wanted until it closes. Its ages are in pulses. */
export class Line implements Taker {
  readonly info: NodeInfo;
  readonly foreign: boolean;
  phase: "wanted" | "waking" | "open" = "wanted";
  port: Port | undefined;
  credit: Credit = { jobs: 0, bytes: 0 };
  /** False for a node that has left the pool and only finishes what it holds. */
  member = true;
  /** What the node was last told. */
  hungry = false;
  /** Jobs given since the node last had a request, and not just a call on the feed. */
  sinceRequest = 0;
  age = 0;
  idleFor = 0;
  silentFor = 0;
  readonly #sent: Credit = { jobs: 0, bytes: 0 };
  #jobs: Assignment[] = [];
  #revoked: Revocation[] = [];

  constructor(info: NodeInfo, foreign: boolean) {
    this.foreign = foreign;
    this.info = info;
  }

  get node(): number {
    return this.info.id;
  }

  get freeSlots(): number {
    return this.member && this.freeBytes > 0 ? Math.max(0, this.credit.jobs - this.#sent.jobs) : 0;
  }

  get largest(): number | undefined {
    return this.credit.largest;
  }

  get freeBytes(): number {
    return this.credit.bytes - this.#sent.bytes;
  }

  open({ port, credit }: Welcome): void {
    this.phase = "open";
    this.port = port;
    this.age = 0;
    // A pull can overtake the welcome, and then has the newer credit.
    if (this.credit.bytes === 0) this.credit = credit;
  }

  give(assignment: Assignment): void {
    this.#jobs.push(assignment);
    this.#sent.jobs++;
    this.sinceRequest++;
    this.#sent.bytes += assignment.input.length;
  }

  revoke(revocation: Revocation): void {
    this.#revoked.push(revocation);
  }

  /** What the node has to be told after this commit, if anything. */
  takeDelivery(queueHungry: boolean): Delivery | undefined {
    const hungry = queueHungry && this.member && this.freeSlots === 0;
    if (this.#jobs.length + this.#revoked.length === 0 && hungry === this.hungry) return undefined;
    const delivery = { jobs: this.#jobs, revoked: this.#revoked, hungry };
    this.hungry = hungry;
    this.idleFor = 0;
    this.#jobs = [];
    this.#revoked = [];
    return delivery;
  }

  close(): void {
    const port = this.port as (Port & Partial<Disposable>) | undefined;
    this.port = undefined;
    const dispose = (): void => port?.[Symbol.dispose]?.();
    port?.close().then(dispose, dispose);
  }
}
