import type { Figure, Summary } from "./figures.ts";

const THREE_DIGITS = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });

export function formatNumber(value: number): string {
  return THREE_DIGITS.format(value);
}

function formatSummary(summary: Summary | undefined): string {
  if (!summary) return "";
  const [median, min, max] = [summary.median, summary.min, summary.max].map(formatNumber);
  return min === max ? `${median}` : `${median} (${min}–${max})`;
}

/** A Markdown table of medians and ranges, with its notes. `aligned` pads it for a terminal. */
export function formatTable(figures: Figure[], aligned = false): string {
  const measured = [...new Set(figures.flatMap(({ values }) => Object.keys(values)))];
  const column = (title: string, cell: (row: Figure) => string): string[] => [title, "---", ...figures.map(cell)];
  const columns = [
    column("work", ({ name }) => name),
    column("unit", ({ unit }) => unit),
    ...measured.map((title) => column(title, ({ values }) => formatSummary(values[title]))),
    column("lead", ({ lead }) => (lead === undefined ? "" : `${formatNumber(lead)}×`)),
    column("target", ({ targets = [] }) =>
      targets.map(({ text, holds }) => `${text}: ${holds ? "holds" : "**missed**"}`).join("; "),
    ),
  ]
    .filter((cells) => cells.slice(2).some(Boolean))
    .map((cells) =>
      cells.map((cell) => (aligned ? cell.padEnd(Math.max(...cells.map(({ length }) => length))) : cell)),
    );
  const lines = Array.from({ length: figures.length + 2 }, (_, line) => columns.map((cells) => cells[line]));
  const notes = figures.flatMap(({ name, note }) => (note ? `- ${name}: ${note}.` : []));
  const table = lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
  return notes.length > 0 ? `${table}\n\n${notes.join("\n")}` : table;
}
