import { isUtf8 } from "node:buffer";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { stripVTControlCharacters } from "node:util";

/** The driver holds all the text in memory. */
const TOTAL_MIB = 256;

const MARKS: [encoding: string, mark: Buffer][] = [
  ["utf-8", Buffer.of(0xef, 0xbb, 0xbf)],
  ["utf-16le", Buffer.of(0xff, 0xfe)],
  ["utf-16be", Buffer.of(0xfe, 0xff)],
];

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file",
  ENOTDIR: "there is no such file",
  EACCES: "permission to read it is denied",
};

export interface TextFile {
  name: string;
  bytes: number;
  text: string;
}

export interface Skipped {
  name: string;
  reason: string;
}

/** Reads files, and the files in folders. One that cannot be read as text is skipped with the reason. */
export function readFiles(names: string[], from: string, encoding?: string): { files: TextFile[]; skipped: Skipped[] } {
  const files: TextFile[] = [];
  const skipped: Skipped[] = [];
  let room = TOTAL_MIB * 2 ** 20;

  function visit(name: string): void {
    const path = resolve(from, name);
    try {
      const stats = statSync(path);
      if (stats.isDirectory()) {
        for (const entry of readdirSync(path, { withFileTypes: true })) {
          const hidden = entry.name.startsWith(".") || entry.name === "node_modules";
          if (!hidden && !entry.isSymbolicLink()) visit(join(name, entry.name));
        }
        return;
      }
      if (!stats.isFile()) throw new Error("it is not a regular file");
      if (stats.size > room) throw new Error(`it is too large: one run reads at most ${TOTAL_MIB} MiB in all`);
      files.push({ name, bytes: stats.size, text: stripVTControlCharacters(decode(readFileSync(path), encoding)) });
      room -= stats.size;
    } catch (error) {
      const { code = "", message } = error as NodeJS.ErrnoException;
      skipped.push({ name, reason: REASONS[code] ?? message });
    }
  }

  for (const name of names) visit(name);
  return { files, skipped };
}

/** A byte-order mark decides, then the user's choice, then UTF-8. A code page is never guessed. */
function decode(bytes: Buffer, chosen: string | undefined): string {
  const known = MARKS.find(([, mark]) => mark.equals(bytes.subarray(0, mark.length)))?.[0] ?? chosen;
  if (!known && bytes.includes(0)) {
    throw new Error("it looks binary. If it is UTF-16 with no byte-order mark, pass --encoding utf-16le");
  }
  if (!known && !isUtf8(bytes)) {
    const lines = bytes.toString("latin1").split("\n");
    const line = 1 + lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1")));
    throw new Error(`line ${line} is not UTF-8. Name the file's encoding, as in --encoding windows-1252`);
  }
  let text: string;
  try {
    text = new TextDecoder(known, { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`it is not valid ${known}`);
  }
  if (text.includes("\0")) throw new Error("it looks binary, or is UTF-32. Save it as UTF-8");
  return text;
}
