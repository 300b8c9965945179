import { type Cluster, ref } from "spawnat";
import type { TextFile } from "./files.ts";
import type { functions } from "./node.ts";

const STOP_WORDS = `a about after all an and any are as at be been but by can do each for from had has have he her his
  i if in into is it its me my no not of on one only or our s she so than that the their them then there they this
  to up was we were what when which while who will with would you your`.split(/\s+/);

/** A longer text is cut into several jobs, which keeps each far below the limit on one value. */
const PIECE_CHARS = 1_000_000;

export interface Piece {
  file: TextFile;
  text: string;
}

export interface Counted extends Piece {
  nodeId: number;
  words: number;
}

/** Counts each piece on whichever node is free, the largest file first. `onResult` hears of each as it arrives. */
export async function countPieces(
  cluster: Cluster<typeof functions>,
  pieces: Piece[],
  onResult: (result: Counted) => void,
): Promise<Map<string, number>> {
  // The list travels once to each node, and the jobs only name it.
  const nodes = await cluster.nodes();
  await Promise.all(nodes.map(({ id }) => cluster.saveAt(id, "stopWords", STOP_WORDS)));

  const futures = await cluster.spawnMany(
    "countWords",
    pieces.map(({ text }) => ({ text, stopWords: ref("stopWords") })),
    { priority: (_, index) => -(pieces[index] as Piece).file.bytes, keepMs: 3_600_000 },
  );

  const total = new Map<string, number>();
  await Promise.all(
    futures.map(async (future, index) => {
      const { nodeId, words, counts } = await future.fetch();
      for (const [word, count] of counts) total.set(word, (total.get(word) ?? 0) + count);
      onResult({ ...(pieces[index] as Piece), nodeId, words });
    }),
  );
  return total;
}

/** Largest first, because idle nodes start on the first jobs to arrive while the rest are still on their way. */
export function piecesOf(files: TextFile[]): Piece[] {
  return files.toSorted((a, b) => b.bytes - a.bytes).flatMap((file) => cut(file.text).map((text) => ({ file, text })));
}

function cut(text: string): string[] {
  const boundary = /[\s,;。]|$/g;
  const pieces: string[] = [];
  let start = 0;
  do {
    boundary.lastIndex = start + PIECE_CHARS;
    const end = Math.min(boundary.exec(text)?.index ?? text.length, start + 2 * PIECE_CHARS);
    pieces.push(text.slice(start, end));
    start = end;
  } while (start < text.length);
  return pieces;
}
