import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { setTimeout as sleep } from "node:timers/promises";
import type { LocalCluster } from "../../src/testing/index.ts";
import { type Figure, figure, type Tables } from "../figures.ts";
import { openSpawnat, startSpawnat } from "../systems/spawnat.ts";
import { checkResult, checkStored, jobSource, type System } from "../systems/system.ts";

/** Dollars per million on Cloudflare's paid plan, June 2026. */
const PRICES = {
  "rows written": 1,
  "rows read": 0.001,
  "object requests": 0.15,
  "Worker requests": 0.3,
  "GB-seconds awake": 12.5,
  "Cloudflare Queues messages": 1.2,
};
const MESSAGES_A_REQUEST = 20;
const OBJECT_GB = 0.128;

const QUEUE = "cost";
/** Past the time for which outcomes and receipts are kept, so that deleting them is counted. */
const CLEAN_UP_MS = 2 * 86_400_000;
/** Longer than an idle feed stays open. */
const ASLEEP_MS = 4500;

const next = jobSource(0);

async function callInTurn(system: System, count: number): Promise<void> {
  for (const job of Array.from({ length: count }, next)) {
    checkResult(job, await system.call("digest", job.payload, job.priority));
  }
}

async function fromNewClients(local: LocalCluster, count: number): Promise<void> {
  for (let sent = 0; sent < count; sent++) {
    await using system = openSpawnat(local, {}, QUEUE);
    await callInTurn(system, 1);
  }
}

async function fromOneClient(local: LocalCluster, count: number, inFlight: number): Promise<void> {
  await using system = openSpawnat(local, {}, QUEUE);
  await Promise.all(Array.from({ length: inFlight }, () => callInTurn(system, count / inFlight)));
}

async function inBulk(local: LocalCluster, count: number): Promise<void> {
  await using system = openSpawnat(local, {}, QUEUE);
  const jobs = Array.from({ length: count }, next);
  await checkStored(system, jobs, await system.enqueue("digest", jobs));
}

/** Counts what this process sends to the hub. `usage()` knows nothing of Workers, and counts a message as a request. */
function countTraffic(url: string): { requests: number; messages: number } & Disposable {
  const { send } = WebSocket.prototype;
  const onRequest = (event: unknown): void => {
    if (String((event as { request: { origin: unknown } }).request.origin) === url) traffic.requests++;
  };
  const traffic = {
    requests: 0,
    messages: 0,
    [Symbol.dispose]() {
      WebSocket.prototype.send = send;
      unsubscribe("undici:request:create", onRequest);
    },
  };
  subscribe("undici:request:create", onRequest);
  WebSocket.prototype.send = function (data) {
    if (this.url.startsWith(url.replace("http", "ws"))) traffic.messages++;
    send.call(this, data);
  };
  return traffic;
}

async function costOf(
  local: LocalCluster,
  name: string,
  jobs: number,
  run: (jobs: number) => unknown,
): Promise<Figure> {
  const before = (await local.usage()).total;
  using traffic = countTraffic(local.url);
  await run(jobs);
  await local.advance(CLEAN_UP_MS);
  const after = (await local.usage()).total;
  if (traffic.requests === 0) throw new Error("No request to the hub was seen, so the cost would be too low.");
  const used = {
    "rows written": after.rowsWritten - before.rowsWritten,
    "rows read": after.rowsRead - before.rowsRead,
    "object requests": after.requests - before.requests - traffic.messages * (1 - 1 / MESSAGES_A_REQUEST),
    "Worker requests": traffic.requests,
  };
  const meters = Object.keys(used) as (keyof typeof used)[];
  const dollars = meters.reduce((sum, meter) => sum + (used[meter] / jobs) * PRICES[meter], 0);
  const perJob = Object.fromEntries(meters.map((meter) => [meter, [used[meter] / jobs]]));
  return figure(name, "", { ...perJob, "$ per million jobs": [dollars] });
}

/** Counts, not times, so one round is enough. */
export async function cost(): Promise<Tables> {
  await using local = await startSpawnat();
  // Making the queue is paid for once.
  await fromNewClients(local, 1);
  await local.advance(CLEAN_UP_MS);
  await sleep(ASLEEP_MS);
  const rows = [
    await costOf(local, "a job that wakes a sleeping cluster", 1, (jobs) => fromNewClients(local, jobs)),
    await costOf(local, "lone calls, each from a new client", 300, (jobs) => fromNewClients(local, jobs)),
    await costOf(local, "lone calls from one client", 1000, (jobs) => fromOneClient(local, jobs, 1)),
    await costOf(local, "calls, 1,000 in flight", 20_000, (jobs) => fromOneClient(local, jobs, 1000)),
    await costOf(local, "`spawnMany`, then every `fetch`", 20_000, (jobs) => inBulk(local, jobs)),
    figure("Cloudflare Queues, list price", "", { "$ per million jobs": [PRICES["Cloudflare Queues messages"]] }),
  ];
  const awake = (rate: number): [string, number[]] => [
    `${rate.toLocaleString("en-US")} jobs/s`,
    [(2 * OBJECT_GB * PRICES["GB-seconds awake"]) / rate],
  ];
  return {
    cost: rows,
    awake: [
      figure("a queue and a node that never sleep", "$ per million jobs", Object.fromEntries([1, 10, 100].map(awake))),
    ],
    prices: [
      figure(
        "list price",
        "$ per million",
        Object.fromEntries(Object.entries(PRICES).map(([meter, price]) => [meter, [price]])),
      ),
    ],
  };
}
