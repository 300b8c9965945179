import { closeSync, fdatasyncSync, mkdirSync, mkdtempSync, openSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import { quantile } from "./figures.ts";

// Not the system's temporary folder, which is often in memory, where an fsync is free.
const parent = join(import.meta.dirname, ".data");
mkdirSync(parent, { recursive: true });
const root = mkdtempSync(join(parent, "run-"));
process.on("exit", () => rmSync(root, { recursive: true, force: true, maxRetries: 3 }));

/** A new folder on the disk that both systems write to. It goes when the benchmark ends. */
export function dataFolder(): string {
  return mkdtempSync(join(root, "data-"));
}

/** The median time to append a page to a file and sync it. */
export function fsyncMs(): number {
  const file = openSync(join(dataFolder(), "probe"), "a");
  const times = Array.from({ length: 200 }, () => {
    const start = performance.now();
    writeSync(file, new Uint8Array(4096));
    fdatasyncSync(file);
    return performance.now() - start;
  });
  closeSync(file);
  return quantile(times, 0.5);
}
