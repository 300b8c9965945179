// Puts items with random priorities into one channel, takes them all, and checks that they come out sorted.
// Usage: node --conditions=spawnat-source bench/channel-million.ts
// It needs Linux, for workerd's peak memory.
import { readFileSync } from "node:fs";
import { connect } from "../src/index.ts";
import { startInternalCluster } from "../src/testing/internal.ts";

interface Figure {
  name: string;
  unit: string;
  value: number;
}

const PUT_ITEMS = 50_000;
const PRIORITIES = 1_000_000;

/** Seeded, so that every run sorts the same numbers. It is Park and Miller's generator. */
function prioritiesOf(count: number): Uint32Array {
  let state = 1;
  return Uint32Array.from({ length: count }, () => {
    state = (state * 48_271) % 2_147_483_647;
    return state % PRIORITIES;
  });
}

function peakMiB(pid: number): number {
  return Number(/VmHWM:\s*(\d+) kB/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;
}

/** Each item is its own arrival number. Each size gets a fresh workerd, so that the peak is its own. */
async function run(count: number): Promise<Figure[]> {
  const node = new URL("../examples/pipeline/node.ts", import.meta.url);
  const local = await startInternalCluster({ node, strict: false });
  try {
    const channel = connect({ url: local.url, token: local.token }).channel<number>("sorted");
    const priorities = prioritiesOf(count);
    const priority = (item: number): number => priorities[item] as number;
    await channel.size();

    const start = performance.now();
    for (let first = 0; first < count; first += PUT_ITEMS) {
      await channel.putMany(
        Array.from({ length: PUT_ITEMS }, (_, index) => first + index),
        { priority },
      );
    }
    await channel.close();
    const filled = performance.now();

    let taken = 0;
    let last: number | undefined;
    for await (const item of channel) {
      if (last !== undefined && !((priority(item) - priority(last) || item - last) > 0)) {
        throw new Error(`Item ${item} came out after item ${last}.`);
      }
      last = item;
      taken++;
    }
    const drained = performance.now();
    if (taken !== count) throw new Error(`${taken} of ${count} items came out.`);

    const size = count.toLocaleString("en-US");
    return [
      { name: `put, ${size} items`, unit: "items/s", value: (1000 * count) / (filled - start) },
      { name: `take, ${size} items`, unit: "items/s", value: (1000 * count) / (drained - filled) },
      { name: `put and take, ${size} items`, unit: "µs/item", value: (1000 * (drained - start)) / count },
      { name: `workerd's peak memory, ${size} items`, unit: "MiB", value: peakMiB(local.pid()) },
    ];
  } finally {
    await local.stop();
  }
}

export async function measure(): Promise<Figure[]> {
  return [...(await run(100_000)), ...(await run(1_000_000))];
}

if (import.meta.main) {
  for (const { name, unit, value } of await measure()) {
    console.log(`${name}: ${value.toLocaleString("en-US", { maximumSignificantDigits: 3 })} ${unit}`);
  }
}
