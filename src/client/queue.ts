import { type Address, queueAddress } from "../protocol/address.ts";
import type { JobState } from "../protocol/jobs.ts";
import type { QueueSettings, QueueStats } from "../protocol/queues.ts";
import type { Client } from "./client.ts";
import { type JobStatus, statusOf } from "./future.ts";
import { capture, checkOptions } from "./options.ts";

export interface JobFilter {
  state?: JobState;
  function?: string;
  /** The size of the page, up to 1,000. Default 100. */
  limit?: number;
  /** The `cursor` of the previous page. */
  cursor?: string;
}

/** Jobs, newest first. `cursor` is set when there may be more. */
export type JobPage = JobStatus[] & { readonly cursor?: string };

const PAGE = 100;

/** A handle on a named queue, which is made on first use. */
export class Queue {
  readonly name: string;
  readonly #client: Client;
  readonly #address: Address;

  constructor(client: Client, name: string) {
    this.#client = client;
    this.#address = queueAddress(name);
    this.name = name;
  }

  /** Changes the settings that are given, and gives them all. `null` lifts a limit. */
  async configure(settings: Partial<QueueSettings>): Promise<QueueSettings> {
    const known = ["pool", "concurrency", "groupConcurrency", "rateLimit", "capacity"];
    return this.#client.request(this.#address, "queue.configure", capture(checkOptions(settings, known)));
  }

  /** Stops starting jobs. Those that are running finish, and spawning goes on. */
  async pause(): Promise<void> {
    await this.#client.request(this.#address, "queue.pause", {});
  }

  async resume(): Promise<void> {
    await this.#client.request(this.#address, "queue.resume", {});
  }

  async stats(): Promise<QueueStats> {
    return this.#client.request(this.#address, "queue.stats", {});
  }

  async jobs(filter?: JobFilter): Promise<JobPage> {
    const { limit = PAGE, ...args } = capture(checkOptions(filter, ["state", "function", "limit", "cursor"]));
    const jobs: JobStatus[] = [];
    let { cursor } = args;
    // The hub looks at a bounded number of rows at a time, so a rare kind of job may take several requests.
    do {
      const page = await this.#client.request(this.#address, "jobs.list", {
        ...args,
        cursor,
        limit: jobs.length ? limit - jobs.length : limit,
      });
      jobs.push(...page.jobs.map((view) => statusOf(this.#client, view)));
      cursor = page.cursor;
    } while (cursor !== undefined && jobs.length < limit);
    return Object.defineProperty(jobs, "cursor", { value: cursor });
  }

  /** Runs every failed job again, and gives their number. */
  retryFailed(): Promise<number> {
    return this.#inSteps("queue.retryFailed");
  }

  /** Cancels every job that is waiting, delayed or blocked, and gives their number. */
  clear(): Promise<number> {
    return this.#inSteps("queue.clear");
  }

  async #inSteps(op: "queue.retryFailed" | "queue.clear"): Promise<number> {
    let total = 0;
    let cursor: number | undefined;
    do {
      const step = await this.#client.request(this.#address, op, { cursor });
      total += step.count;
      cursor = step.cursor;
    } while (cursor !== undefined);
    return total;
  }
}
