import { setTimeout as sleep } from "node:timers/promises";
import { checksum, type functions } from "../workers/functions.ts";

export type FunctionName = keyof typeof functions;

export interface Job {
  payload: string;
  priority: number;
}

export interface Counts {
  running: number;
  succeeded: number;
}

/** One queue of one system, with its workers running. */
export interface System extends AsyncDisposable {
  /** Spawns a job and gives its result. */
  call(name: FunctionName, input: unknown, priority: number): Promise<unknown>;
  /** Spawns a job and gives its id once it is stored. */
  spawn(name: FunctionName, input: unknown, priority: number): Promise<string>;
  /** Spawns jobs in bulk and gives their ids. */
  enqueue(name: "digest" | "slowDigest", jobs: Job[]): Promise<string[]>;
  /** Reads the stored results of jobs that have finished. */
  results(ids: string[]): Promise<unknown[]>;
  counts(): Promise<Counts>;
  pause(): Promise<void>;
  resume(): Promise<void>;
}

/** Lower runs first in both systems. This is ahead of every job from `jobSource`, and BullMQ takes 0 to mean none. */
export const URGENT = 1;

/** Gives jobs with distinct 64-byte payloads and 1,000 random priorities: the same ones for the same seed. */
export function jobSource(seed: number): () => Job {
  let state = seed + 1;
  return () => {
    state = (state * 48_271) % 0x7fffffff;
    return { payload: state.toString(16).padStart(8, "0").repeat(8), priority: URGENT + 1 + (state % 1000) };
  };
}

export function checkResult({ payload }: Job, result: unknown): void {
  if (result === checksum(payload)) return;
  throw new Error(`The job with the payload ${payload} gave ${String(result)}, not ${checksum(payload)}.`);
}

export async function checkStored(system: System, jobs: Job[], ids: string[]): Promise<void> {
  const batch = 5000;
  for (let start = 0; start < jobs.length; start += batch) {
    const results = await system.results(ids.slice(start, start + batch));
    for (const [index, job] of jobs.slice(start, start + batch).entries()) checkResult(job, results[index]);
  }
}

export async function untilCounts(system: System, test: (counts: Counts) => boolean, everyMs = 25): Promise<Counts> {
  for (;;) {
    const counts = await system.counts();
    if (test(counts)) return counts;
    await sleep(everyMs);
  }
}
