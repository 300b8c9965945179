import type { Address } from "../../protocol/address.ts";
import { SpawnatError } from "../../protocol/errors.ts";
import type { Args, OperationName, Result } from "../../protocol/operations/index.ts";
import type { Region } from "../../protocol/queues.ts";
import { Router } from "../shards/router.ts";
import type { Carrier } from "./carrier.ts";
import { Link, type LinkOptions } from "./link.ts";
import { Request } from "./request.ts";
import type { Wait } from "./waiting.ts";

const RETRY_MS = 30_000;
/** A hub that has never answered is more likely a wrong address than an outage. */
const FIRST_CONTACT_MS = 5000;
const IDLE_LINKS = 1000;
/** How long `close` lets operations that cannot block finish. */
const CLOSE_MS = 5000;

const PATIENT: Wait = {};

export interface ConnectionOptions extends Pick<LinkOptions, "probe" | "writer"> {
  retryMs?: number;
  region?: Region;
}

/** All of a client's links, one for each object that it talks to. It holds no timer and no socket while idle. */
export class Connection {
  readonly #links = new Map<Address, Link>();
  readonly #linkOptions: LinkOptions;
  /** For each node, the saves that later operations on that node must not overtake. */
  readonly saves = new Map<Address, { done: Promise<void>; slow: boolean }>();
  /** Names the hub. */
  readonly where: string;
  readonly region: Region | undefined;
  /** Where the hub has seen this client. */
  seenFrom: Region | undefined;
  readonly router: Router = new Router(this);
  #pruneAt = IDLE_LINKS;
  #closed = false;

  constructor(carrier: Carrier, { retryMs, region, ...options }: ConnectionOptions = {}) {
    this.where = carrier.where;
    this.region = region;
    let answered = false;
    this.#linkOptions = {
      ...options,
      carrier,
      retryMs: () => retryMs ?? (answered ? RETRY_MS : FIRST_CONTACT_MS),
      answered: (region) => {
        answered = true;
        this.seenFrom ??= region;
      },
    };
  }

  request<Name extends OperationName>(to: Address, op: Name, args: Args<Name>, wait = PATIENT): Promise<Result<Name>> {
    if (this.#closed) return Promise.reject(closedError());
    return new Request(this.#linkTo(to), op, args, wait).promise as Promise<Result<Name>>;
  }

  /** Lets what was already asked go out, then ends every wait with `closed`. */
  async close(): Promise<void> {
    await Promise.allSettled([...this.saves.values()].map(({ done }) => done));
    this.#closed = true;
    const requests = [...this.#links.values()].flatMap((link) => [...link.pending]) as Request[];
    const abandon = (which: Request[]): void => {
      for (const request of which) request.abandon(closedError());
    };
    // A link applies operations in order, so the answer to one more shows that all the others have arrived.
    const arrivals = [...this.#links.values()]
      .filter((link) => !link.idle && !link.trouble)
      .map((link) => new Request(link, "withdraw", { n: link.operation("", {}).n }, PATIENT));
    const timer = setTimeout(() => abandon([...arrivals, ...requests]), CLOSE_MS);
    await Promise.allSettled(arrivals.map(({ promise }) => promise));
    abandon(requests.filter(({ blocking }) => blocking));
    await Promise.allSettled(requests.map(({ promise }) => promise));
    clearTimeout(timer);
  }

  #linkTo(address: Address): Link {
    const known = this.#links.get(address);
    if (known && !(known.tainted && known.idle)) return known;
    if (this.#links.size >= this.#pruneAt) {
      for (const [other, link] of this.#links) if (link.idle) this.#links.delete(other);
      this.#pruneAt = this.#links.size + IDLE_LINKS;
    }
    const link = new Link(address, this.#linkOptions);
    this.#links.set(address, link);
    return link;
  }
}

function closedError(): SpawnatError {
  return new SpawnatError("closed", "This client was closed.");
}
