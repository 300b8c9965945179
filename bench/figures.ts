// What `--json` prints.

export interface Summary {
  median: number;
  min: number;
  max: number;
  /** One for each round. */
  samples: number[];
}

export interface Target {
  text: string;
  holds: boolean;
}

/** One row of a table. */
export interface Figure {
  name: string;
  unit: string;
  /** By column, which is usually a system. */
  values: Record<string, Summary>;
  /** spawnat's median over that of BullMQ with fsync, or the inverse where less is better. Above 1, spawnat leads. */
  lead?: number;
  targets?: Target[];
  /** What the run chose or assumed for this row. */
  note?: string;
}

export type Tables = Record<string, Figure[]>;

/** A measurement that is under way, and that only waits from here on. */
export interface Waiting<Outcome> {
  later: Promise<Outcome>;
}

export interface Results {
  machine: string;
  tables: Tables;
}

export const SPAWNAT = "spawnat";
export const DURABLE = "BullMQ, fsync";
export const VOLATILE = "BullMQ, no persistence";

export function quantile(values: readonly number[], fraction: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const position = (sorted.length - 1) * fraction;
  const [below, above] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
  if (below === undefined || above === undefined) throw new Error("Nothing was measured.");
  return below + (above - below) * (position % 1);
}

export function figure(name: string, unit: string, samples: Record<string, number[]>): Figure {
  const summarize = (samples: number[]): Summary => ({
    median: quantile(samples, 0.5),
    min: Math.min(...samples),
    max: Math.max(...samples),
    samples,
  });
  const values = Object.fromEntries(Object.entries(samples).map(([column, each]) => [column, summarize(each)]));
  return { name, unit, values };
}

export function medianOf({ name, values }: Figure, column: string): number {
  const summary = values[column];
  if (!summary) throw new Error(`"${name}" has no figure for ${column}.`);
  return summary.median;
}

/** Adds spawnat's lead over BullMQ with fsync, and the verdict on a target for it. */
export function compared(row: Figure, better: "more" | "less", target?: { text: string; lead: number }): Figure {
  const ratio = medianOf(row, SPAWNAT) / medianOf(row, DURABLE);
  const lead = better === "more" ? ratio : 1 / ratio;
  return { ...row, lead, targets: target && [{ text: target.text, holds: lead >= target.lead }] };
}

/** Measures each contender once a round. The order rotates, so that none always follows the same other. */
export async function inTurn<Contender, Sample>(
  rounds: number,
  contenders: Record<string, Contender>,
  measure: (contender: Contender, round: number) => Promise<Sample>,
): Promise<Record<string, Sample[]>> {
  const turns = Object.entries(contenders).map(([name, contender]) => ({ name, contender, samples: [] as Sample[] }));
  for (let round = 0; round < rounds; round++) {
    const first = round % turns.length;
    for (const { contender, samples } of [...turns.slice(first), ...turns.slice(0, first)]) {
      samples.push(await measure(contender, round));
    }
  }
  return Object.fromEntries(turns.map(({ name, samples }) => [name, samples]));
}

export function pick<Sample>(
  samples: Record<string, Sample[]>,
  read: (sample: Sample) => number,
): Record<string, number[]> {
  return Object.fromEntries(Object.entries(samples).map(([column, each]) => [column, each.map(read)]));
}
