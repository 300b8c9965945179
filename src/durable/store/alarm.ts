/** An alarm this late is taken to be lost, which has been seen in production. */
const LOST_AFTER_MS = 5000;

/**
 * An object's one alarm. It only ever moves earlier: that keeps writes rare, and avoids a platform fault when an
 * alarm is moved later and then earlier. The price is an alarm that sometimes finds nothing to do.
 */
export class Alarm {
  readonly #storage: DurableObjectStorage;
  #at = Number.POSITIVE_INFINITY;

  constructor(ctx: DurableObjectState) {
    this.#storage = ctx.storage;
    void ctx.blockConcurrencyWhile(async () => {
      this.#at = (await ctx.storage.getAlarm()) ?? Number.POSITIVE_INFINITY;
    });
  }

  /** Makes sure that the alarm fires no later than `dueAt`. */
  arm(dueAt: number, now: number): void {
    // An alarm set for the present or the past may never fire.
    const at = Math.ceil(Math.max(dueAt, now + 1));
    if (!Number.isFinite(at) || (this.#at <= at && this.#at > now - LOST_AFTER_MS)) return;
    this.#at = at;
    void this.#storage.setAlarm(at);
  }

  spent(): void {
    this.#at = Number.POSITIVE_INFINITY;
  }
}
