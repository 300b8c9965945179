import { type Job, Worker } from "bullmq";
import { serveParent } from "../child.ts";
import { functions } from "./functions.ts";

export interface WorkerPlan {
  queue: string;
  connection: { host: string; port: number };
  workers: number;
  slotsEach: number;
}

async function runJob(job: Job): Promise<unknown> {
  return functions[job.name as keyof typeof functions](job.data as never, { attempt: job.attemptsStarted });
}

/** Starts BullMQ workers in this process, and gives the function that stops them. */
export async function startWorkers(plan: WorkerPlan): Promise<() => Promise<void>> {
  const options = { connection: plan.connection, concurrency: plan.slotsEach };
  const workers = Array.from({ length: plan.workers }, () => new Worker(plan.queue, runJob, options));
  await Promise.all(workers.map((worker) => worker.waitUntilReady()));
  return async () => {
    await Promise.all(workers.map((worker) => worker.close(true)));
  };
}

if (import.meta.main) await serveParent(startWorkers);
