import { RpcTarget } from "cloudflare:workers";
import type { Delivery, Port, VariableOperation, VariableResult } from "../../protocol/feed.ts";
import type { OpenFeed, Source } from "./source.ts";

type Serve = (operations: VariableOperation[]) => Promise<VariableResult[]>;

/** The part of a feed that the queue holds. Every call on it refills the node's CPU budget, and adds no hop. */
export class PortEnd extends RpcTarget implements Port {
  readonly #source: Source;
  readonly #feed: OpenFeed;
  readonly #ended: Promise<void>;
  readonly #serve: Serve;

  constructor(source: Source, feed: OpenFeed, ended: Promise<void>, serve: Serve) {
    super();
    this.#source = source;
    this.#feed = feed;
    this.#ended = ended;
    this.#serve = serve;
  }

  async deliver(delivery: Delivery): Promise<void> {
    this.#source.deliver(this.#feed, delivery);
  }

  variables(operations: VariableOperation[]): Promise<VariableResult[]> {
    return this.#serve(operations);
  }

  closed(): Promise<void> {
    return this.#ended;
  }

  async close(): Promise<void> {
    this.#source.close(this.#feed);
  }

  /** The platform calls this when the queue's stub goes away, as when the queue dies. */
  [Symbol.dispose](): void {
    this.#source.close(this.#feed);
  }
}
