// Importing this slows the script's clock and timers, so that the code under test keeps simulated time too.
import { SLOWDOWN } from "./world.ts";

const realNow = Date.now;
const realTimeout = globalThis.setTimeout;

export function now(): number {
  return realNow() / SLOWDOWN;
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => realTimeout(() => resolve(), ms * SLOWDOWN));
}

export function slowAlarms(storage: DurableObjectStorage): void {
  const getAlarm = storage.getAlarm.bind(storage);
  const setAlarm = storage.setAlarm.bind(storage);
  storage.getAlarm = () => getAlarm().then((at) => at && at / SLOWDOWN);
  storage.setAlarm = (at) => setAlarm(Number(at) * SLOWDOWN);
}

Date.now = () => Math.floor(now());
Object.assign(globalThis, { setTimeout: (run: () => void, ms = 0) => realTimeout(run, ms * SLOWDOWN) });
