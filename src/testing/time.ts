import { setTimeout as sleep } from "node:timers/promises";
import { labelOf, NEARLY_DUE_MS, type ObjectStatus } from "./contract.ts";
import type { Runtime } from "./runtime.ts";

const POLL_MS = 2;

/**
 * How long `advance` waits at one stop: for silence, and in all. A job may run for ever, so both are bounded. Silence
 * is counted in polls, because on a loaded machine time passes without workerd having had a turn.
 */
const PATIENCE = { quietPolls: 100, totalMs: 5_000 };
/** For objects that already outlasted a wait. Each of their backstop alarms would otherwise cost the full one. */
const PATIENCE_WHEN_STUCK = { quietPolls: 2, totalMs: 250 };

interface Reading {
  events: number;
  objects: ObjectStatus[];
  /** Those that are busy or whose alarm is due. */
  working: ObjectStatus[];
}

/** The cluster's clock, and waiting for what it sets off. */
export class Time {
  readonly #runtime: Runtime;
  /** What was still working when the last wait ended, and the count of events at that moment. */
  #stuck = new Set<string>();
  #settledAtEvents = 0;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  now(): number {
    return Date.now() + this.#runtime.offsetMs;
  }

  async advance(ms: number, jump: boolean): Promise<void> {
    const finalOffsetMs = this.#runtime.offsetMs + ms;
    if ((await this.read()).events !== this.#settledAtEvents) this.#stuck.clear();
    // Work in flight may be about to set the first alarm on the way.
    let { objects } = await this.#settle();
    while (this.#runtime.offsetMs < finalOffsetMs) {
      const stepMs = jump ? ms : this.#untilNextAlarm(objects);
      const offsetMs = Math.min(this.#runtime.offsetMs + stepMs, finalOffsetMs);
      await this.#runtime.setOffset(offsetMs);
      await this.#runtime.askAll("rearm", offsetMs === finalOffsetMs ? "all" : "due");
      ({ objects } = await this.#settle());
    }
  }

  async idle(timeoutMs: number): Promise<void> {
    const deadline = performance.now() + timeoutMs;
    const { working } = await this.#waitForRest(({ working }) => working.length > 0 && performance.now() >= deadline);
    if (working.length === 0) return;
    const reasons = working.map((object) => `${labelOf(object)} ${object.busy ? "is busy" : "has an alarm due"}`);
    throw new Error(`The cluster was not idle after ${timeoutMs} ms: ${reasons.join(", ")}`);
  }

  async read(): Promise<Reading> {
    const statuses = await this.#runtime.status();
    const objects = statuses.flatMap((status) => status.objects);
    const now = this.now();
    return {
      events: statuses.reduce((sum, status) => sum + status.events, 0),
      objects,
      working: objects.filter(({ busy, alarmAt }) => busy || (alarmAt !== null && alarmAt <= now + NEARLY_DUE_MS)),
    };
  }

  #untilNextAlarm(objects: ObjectStatus[]): number {
    const now = this.now();
    let nearest = Number.POSITIVE_INFINITY;
    for (const object of objects) {
      if (object.alarmAt === null) continue;
      // An alarm that stays due, because its handler throws or hangs, must not hold the clock back.
      if (object.alarmAt <= now && this.#stuck.has(labelOf(object))) continue;
      nearest = Math.min(nearest, Math.max(object.alarmAt - now, 0));
    }
    return nearest;
  }

  async #settle(): Promise<Reading> {
    const start = performance.now();
    const reading = await this.#waitForRest(({ working }, quietPolls) => {
      const patience = working.every((object) => this.#stuck.has(labelOf(object))) ? PATIENCE_WHEN_STUCK : PATIENCE;
      return quietPolls >= patience.quietPolls || performance.now() - start >= patience.totalMs;
    });
    this.#stuck = new Set(reading.working.map(labelOf));
    this.#settledAtEvents = reading.events;
    return reading;
  }

  /** Objects are read one by one and work can move between them, so rest takes two readings with nothing between. */
  async #waitForRest(giveUp: (reading: Reading, quietPolls: number) => boolean): Promise<Reading> {
    let previous = await this.read();
    let quietPolls = 0;
    for (;;) {
      const reading = await this.read();
      const quiet = reading.events === previous.events;
      if (quiet && previous.working.length === 0 && reading.working.length === 0) return reading;
      quietPolls = quiet ? quietPolls + 1 : 0;
      if (giveUp(reading, quietPolls)) return reading;
      // An alarm that has come due since the clock last moved is still set for the old clock.
      if (reading.working.some(({ alarmAt }) => alarmAt !== null && alarmAt <= this.now())) {
        await this.#runtime.askAll("rearm", "due");
      }
      if (reading.working.length > 0) await sleep(POLL_MS);
      previous = reading;
    }
  }
}
