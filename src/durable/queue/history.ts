import type { JobState } from "../../protocol/jobs.ts";
import type { QueueMinute } from "../../protocol/queues.ts";
import type { Core, Observer } from "./core.ts";
import type { Job, Run } from "./runs.ts";
import type { Minute } from "./schema.ts";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;

/** Throughput, wait and run times by the minute. The current minute rides in the row of counters, so it is free. */
export class History implements Observer {
  readonly #queue: Core;

  constructor(queue: Core) {
    this.#queue = queue;
  }

  started(waitMs: number): void {
    const minute = this.#minute();
    minute.started++;
    minute.waitMs += waitMs;
  }

  moved(job: Job, from: JobState | undefined, to: JobState): void {
    if (to === "succeeded" || to === "failed") this.#minute()[to]++;
    if (from !== "running" || to === "running") return;
    const minute = this.#minute();
    minute.ended++;
    minute.runMs += this.#queue.now - ((job as Run).started ?? this.#queue.now);
  }

  list(): QueueMinute[] {
    return this.#lastHour().map(({ at, started, ended, succeeded, failed, waitMs, runMs }) => ({
      ...{ at, started, succeeded, failed },
      waitMs: Math.round(waitMs / (started || 1)),
      runMs: Math.round(runMs / (ended || 1)),
    }));
  }

  #minute(): Minute {
    const { state, store, now } = this.#queue;
    const at = now - (now % MINUTE_MS);
    if (state.minute && state.minute.at >= at) return state.minute;
    if (state.minute) store.write("history", this.#lastHour());
    state.minute = { at, started: 0, ended: 0, succeeded: 0, failed: 0, waitMs: 0, runMs: 0 };
    return state.minute;
  }

  #lastHour(): Minute[] {
    const { state, store, now } = this.#queue;
    const minutes = [...(store.read<Minute[]>("history") ?? []), ...(state.minute ? [state.minute] : [])];
    return minutes.filter(({ at }) => at > now - HOUR_MS);
  }
}
