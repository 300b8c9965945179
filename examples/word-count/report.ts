import { styleText } from "node:util";
import type { Counted } from "./count.ts";
import type { Skipped, TextFile } from "./files.ts";

const BAR_CELLS = 30;
/** How many lines of progress a log gets. A terminal gets one line that moves. */
const LOG_LINES = 10;

const number = new Intl.NumberFormat("en").format;
const plural = (count: number, noun: string): string => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const dim = (text: string): string => styleText("dim", text);

/** A file's name may hold characters that a terminal would obey. */
const printable = (text: string): string => text.replace(/\p{Cc}/gu, "?");

function bar(share: number): string {
  const cells = Math.ceil(share * BAR_CELLS);
  return styleText("cyan", "█".repeat(cells)) + " ".repeat(BAR_CELLS - cells);
}

function size(bytes: number): string {
  if (bytes < 1024) return plural(bytes, "byte");
  return bytes < 2 ** 20 ? `${(bytes / 1024).toFixed(1)} KiB` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

function sum<T>(items: T[], of: (item: T) => number): number {
  return items.reduce((total, item) => total + of(item), 0);
}

export function showSkipped({ name, reason }: Skipped): void {
  const label = styleText("yellow", "Skipped", { stream: process.stderr });
  console.error(`${label} ${printable(`${name}: ${reason}`)}.`);
}

export function showPlan(files: TextFile[], where: string): void {
  const bytes = sum(files, (file) => file.bytes);
  console.log(`Counting the words of ${plural(files.length, "file")} (${size(bytes)}) on ${where}, largest first.\n`);
}

export function showProgress(done: number, jobs: number, { nodeId, file }: Counted): void {
  const step = `${String(done).padStart(String(jobs).length)}/${jobs}`;
  const line = `  ${bar(done / jobs)} ${step}  ${dim(`node ${nodeId}`)}  `;
  if (process.stdout.isTTY) {
    const room = Math.max(10, process.stdout.columns - BAR_CELLS - step.length - 18);
    process.stdout.write(`\r\x1b[K${line}${printable(file.name).slice(-room)}${done === jobs ? "\n" : ""}`);
  } else if (done === jobs || done % Math.ceil(jobs / LOG_LINES) === 0) console.log(line + printable(file.name));
}

export function showTopWords(top: [word: string, count: number][]): void {
  console.log(`\n${styleText("bold", "Top words")} ${dim("(common English words left out)")}`);
  const most = top[0]?.[1];
  if (most === undefined) console.log("  none");
  else
    for (const [word, count] of top) console.log(`  ${bar(count / most)} ${column(count, most)}  ${word.slice(0, 60)}`);
}

export function showNodes(results: Counted[]): void {
  console.log(`\n${styleText("bold", "Nodes")}`);
  const all = sum(results, ({ words }) => words);
  const byNode = [...Map.groupBy(results, ({ nodeId }) => nodeId)].sort(([a], [b]) => a - b);
  for (const [nodeId, own] of byNode) {
    const words = sum(own, (result) => result.words);
    const largest = own.reduce((a, b) => (b.file.bytes > a.file.bytes ? b : a)).file.name;
    const files = printable(largest) + (own.length > 1 ? ` and ${plural(own.length - 1, "more job")}` : "");
    console.log(`  ${bar(all && words / all)} node ${nodeId}  ${column(words, all)} words  ${dim(files)}`);
  }
}

export function showTotals(results: Counted[], ms: number): void {
  const words = sum(results, (result) => result.words);
  console.log(`\n${plural(words, "word")} in ${plural(results.length, "job")}, ${(ms / 1000).toFixed(2)} s.`);
}

function column(value: number, widest: number): string {
  return number(value).padStart(number(widest).length);
}
