import { quoted } from "./errors.ts";

/** The end of an error message that offers the nearest known word, or "" when none is near. */
export function didYouMean(word: string, known: Iterable<string>): string {
  const typed = word.slice(0, 64).toLowerCase();
  let nearest: string | undefined;
  let least = Math.max(2, typed.length / 3) + 1;
  for (const candidate of known) {
    const lower = candidate.slice(0, 64).toLowerCase();
    const edits = typed.length > 2 && lower.startsWith(typed) ? 1 : distance(typed, lower);
    if (edits < least && edits < typed.length) [nearest, least] = [candidate, edits];
  }
  return nearest === undefined ? "" : ` Did you mean ${quoted(nearest)}?`;
}

function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (row[j] as number) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[b.length] as number;
}
