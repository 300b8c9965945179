import type { Connection } from "../client/transport/connection.ts";
import { type Address, parseJobId } from "../protocol/address.ts";
import type { ErrorRecord } from "../protocol/errors.ts";
import type { Task } from "./task.ts";

/** New jobs and new progress wait this long to be told, so that quick jobs cost no heartbeat at all. */
const GATHER_MS = 25;

/** Keeps an external worker's leases alive. Each beat stays open at the hub, so a cancellation arrives at once. */
export class Heartbeat {
  readonly #connection: Connection;
  readonly #leaseMs: number;
  readonly #onRevoked: (task: Task, reason: ErrorRecord) => void;
  readonly #tasks = new Set<Task>();
  readonly #progressed = new Set<Task>();
  #alone: Task | undefined;
  #timer: { handle: ReturnType<typeof setTimeout>; at: number } | undefined;
  #watch: AbortController | undefined;

  constructor(connection: Connection, leaseMs: number, onRevoked: (task: Task, reason: ErrorRecord) => void) {
    this.#connection = connection;
    this.#leaseMs = leaseMs;
    this.#onRevoked = onRevoked;
  }

  get size(): number {
    return this.#tasks.size;
  }

  hold(task: Task): void {
    this.#tasks.add(task);
    this.#beatWithin(GATHER_MS);
  }

  drop(task: Task): void {
    this.#tasks.delete(task);
    this.#progressed.delete(task);
    if (this.#tasks.size === 0) this.#rest();
  }

  progressed(task: Task): void {
    this.#progressed.add(task);
    this.#beatWithin(GATHER_MS);
  }

  /** The hub keeps the mark, since this process may be about to die. */
  async markAlone(task: Task | undefined): Promise<void> {
    const about = task ?? this.#alone;
    this.#alone = task;
    if (about) await this.#connection.request(homeOf(about), "work.heartbeat", { jobs: [this.#entry(about)] });
  }

  #beat(): void {
    this.#rest();
    if (this.#tasks.size === 0) return;
    this.#watch = new AbortController();
    const tasks = [...this.#tasks];
    for (const home of new Set(tasks.map(homeOf))) {
      // A beat that fails is followed by the next, and the worker's pulls report the trouble.
      this.#send(
        home,
        tasks.filter((task) => homeOf(task) === home),
        this.#watch.signal,
      ).catch(() => {});
    }
    this.#progressed.clear();
    this.#beatWithin(this.#leaseMs / 4);
  }

  async #send(home: Address, tasks: Task[], signal: AbortSignal): Promise<void> {
    const args = { jobs: tasks.map((task) => this.#entry(task)), leaseMs: this.#leaseMs, watch: true };
    const { revoked } = await this.#connection.request(home, "work.heartbeat", args, { signal });
    for (const { id, lease, reason } of revoked) {
      const task = tasks.find(({ assignment }) => assignment.id === id && assignment.lease === lease);
      if (!task || task.over) continue;
      this.drop(task);
      this.#onRevoked(task, reason);
    }
    this.#beatWithin(GATHER_MS);
  }

  #entry(task: Task): { id: string; lease: number; progress?: Uint8Array; alone: boolean } {
    const { id, lease } = task.assignment;
    return { id, lease, progress: this.#progressed.has(task) ? task.progress : undefined, alone: task === this.#alone };
  }

  #beatWithin(ms: number): void {
    const at = Date.now() + ms;
    if (this.#tasks.size === 0 || (this.#timer && this.#timer.at <= at)) return;
    if (this.#timer) clearTimeout(this.#timer.handle);
    this.#timer = { handle: setTimeout(() => this.#beat(), ms), at };
  }

  #rest(): void {
    if (this.#timer) clearTimeout(this.#timer.handle);
    this.#watch?.abort();
    this.#timer = this.#watch = undefined;
  }
}

function homeOf(task: Task): Address {
  return parseJobId(task.assignment.id).home;
}
