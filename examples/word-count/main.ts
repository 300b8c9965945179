import { join } from "node:path";
import { parseArgs } from "node:util";
import { connect } from "spawnat";
import { startCluster } from "spawnat/testing";
import { type Counted, countPieces, piecesOf } from "./count.ts";
import { readFiles } from "./files.ts";
import type { functions } from "./node.ts";
import { showNodes, showPlan, showProgress, showSkipped, showTopWords, showTotals } from "./report.ts";
import { topWords } from "./words.ts";

const USAGE = `Usage: npm run demo -- [OPTIONS] [FILE | FOLDER]...

Counts words on a local cluster of four nodes. With no files it reads spawnat's own docs and source.

  --top N          how many words to show (15)
  --encoding NAME  the encoding of files that have no byte-order mark (utf-8)
  --url URL        use this hub, with the token in SPAWNAT_TOKEN, and start none`;

function readArguments() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      top: { type: "string", default: "15" },
      encoding: { type: "string" },
      url: { type: "string" },
      help: { type: "boolean", short: "h" },
    },
  });
  if (!/^[1-9]\d*$/.test(values.top)) throw new Error(`--top must be a whole number from 1, not "${values.top}".`);
  const encoding = values.encoding && new TextDecoder(values.encoding).encoding;
  return { ...values, top: Number(values.top), encoding, names: positionals };
}

async function main(): Promise<void> {
  const { top, encoding, url, help, names } = readArguments();
  if (help) return console.log(USAGE);

  // npm runs a script in the package's folder, and keeps the user's own in INIT_CWD.
  const { files, skipped } =
    names.length > 0
      ? readFiles(names, process.env.INIT_CWD ?? ".", encoding)
      : readFiles(["README.md", "docs", "src"], join(import.meta.dirname, "../.."));
  for (const file of skipped) showSkipped(file);
  if (skipped.length > 0 && names.length > 0) process.exitCode = 1;
  if (files.length === 0) throw new Error("There is no text to count.");

  showPlan(files, url ?? "a local cluster");
  const local = url ? undefined : await startCluster({ node: new URL("node.ts", import.meta.url) });
  try {
    const hub = local ?? { url: url as string, token: process.env.SPAWNAT_TOKEN };
    const cluster = connect<typeof functions>({ url: hub.url, token: hub.token });
    const pieces = piecesOf(files);
    const results: Counted[] = [];
    const start = performance.now();
    const counts = await countPieces(cluster, pieces, (result) => {
      showProgress(results.push(result), pieces.length, result);
    });
    const ms = performance.now() - start;
    showTopWords(topWords(counts, top));
    showNodes(results);
    showTotals(results, ms);
  } finally {
    await local?.stop();
  }
}

await main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
