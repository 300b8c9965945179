const WORD = /\p{L}[\p{L}\p{M}\p{N}]*(?:'\p{L}[\p{L}\p{M}]*)*/gu;
/** Scripts that put no space between words, which only a dictionary can cut. */
const UNSPACED = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]/u;
const SOFT_HYPHEN = "\u00ad";

const segmenter = new Intl.Segmenter("en", { granularity: "word" });

/** The words of a text in lower case, spelled the same however an editor stored their accents and apostrophes. */
export function* wordsOf(text: string): Generator<string> {
  const plain = text.normalize("NFKC").toLowerCase().replaceAll("’", "'").replaceAll(SOFT_HYPHEN, "");
  for (const [run] of plain.matchAll(WORD)) {
    if (!UNSPACED.test(run)) yield run;
    else for (const { segment } of segmenter.segment(run)) yield segment;
  }
}

export function topWords(counts: Map<string, number>, most: number): [word: string, count: number][] {
  return [...counts].sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1)).slice(0, most);
}
