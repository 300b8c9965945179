import type { WireOperation } from "../../protocol/exchange.ts";
import type { Link, Pending } from "./link.ts";
import { type Wait, watchWait } from "./waiting.ts";

/** The operations that can wait for as long as it takes. */
const BLOCKING = new Set([
  "put",
  "lease",
  "peek",
  "spawn",
  "spawnMany",
  "call",
  "job.fetch",
  "job.status",
  "work.pull",
  "work.heartbeat",
]);
/** Writes that are either done or never will be once they are withdrawn. If it was too late, the call succeeds. */
const DECIDED = new Set(["put", "spawn", "spawnMany"]);
/** Operations whose withdrawal hands something back, which the caller's next step may count on. */
const HANDS_BACK = new Set(["lease", "work.pull"]);
/** How long a caller that has lost patience still waits to learn that its withdrawal has arrived. */
const WITHDRAW_MS = 3000;

/** One operation and the promise of its result, which can be abandoned without leaving anything behind at the hub. */
export class Request implements Pending {
  readonly operation: WireOperation;
  readonly madeAt = Date.now();
  readonly promise: Promise<unknown>;
  sent = false;
  leaving = false;
  background = false;
  readonly #link: Link;
  readonly #wait: Wait;
  #resolve!: (result: unknown) => void;
  #reject!: (error: unknown) => void;
  #unwatch: (() => void) | undefined;
  #unpark: (() => void) | undefined;

  constructor(link: Link, op: string, args: object, wait: Wait) {
    this.#link = link;
    this.#wait = wait;
    this.operation = link.operation(op, args);
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      if (wait.signal || wait.timeout || wait.jobSignal) {
        this.#unwatch = watchWait(
          wait,
          (reason) => this.abandon(reason),
          () => link.trouble,
        );
      }
      link.add(this);
    });
  }

  get blocking(): boolean {
    return BLOCKING.has(this.operation.op);
  }

  get harmless(): boolean {
    const { op, progress } = this.operation;
    return op === "call" ? progress !== undefined : this.blocking && !DECIDED.has(op);
  }

  resolve(result: unknown): void {
    this.#end();
    this.#resolve(result);
  }

  reject(error: unknown): void {
    this.#end();
    this.#reject(error);
  }

  parked(): void {
    if (this.blocking) this.#unpark ??= this.#wait.onPark?.();
  }

  abandon(reason: unknown): void {
    if (this.leaving) return;
    this.leaving = true;
    const { n, op } = this.operation;
    if (!this.sent || !DECIDED.has(op)) this.#link.remove(this);
    if (!this.sent) {
      this.reject(reason);
      return;
    }
    const withdrawal = new Request(this.#link, "withdraw", { n }, {});
    const finish = (outcome?: unknown): void => {
      clearTimeout(timer);
      withdrawal.background = true;
      this.#link.remove(this);
      if (outcome && DECIDED.has(op)) this.resolve((outcome as { result: unknown }).result);
      else this.reject(reason);
    };
    const timer = setTimeout(finish, WITHDRAW_MS);
    withdrawal.promise.then(finish, () => finish());
    if (this.#link.trouble || !(DECIDED.has(op) || HANDS_BACK.has(op))) finish();
  }

  #end(): void {
    this.leaving = true;
    this.#unwatch?.();
    this.#unpark?.();
    this.#unwatch = this.#unpark = undefined;
  }
}
