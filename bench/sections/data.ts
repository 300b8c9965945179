import { measureData } from "../data.ts";
import { type Figure, figure, SPAWNAT, type Tables } from "../figures.ts";

const LOOP = "a plain loop";

function besideLoop(name: string, ms: number, loopMs: number, factor?: number): Figure {
  const targets = factor ? [{ text: `within ${factor}× the loop`, holds: ms <= factor * loopMs }] : undefined;
  return { ...figure(name, "ms", { [SPAWNAT]: [ms], [LOOP]: [loopMs] }), targets };
}

/** One round, since `measureData` repeats its short steps itself. */
export async function data(): Promise<Tables> {
  const measured = await measureData();
  return {
    data: [
      figure("scatter 10⁷ doubles", "MB/s", { [SPAWNAT]: [measured.scatterMBps] }),
      figure("gather them", "MB/s", { [SPAWNAT]: [measured.gatherMBps] }),
      besideLoop("sum them from memory", measured.sumCachedMs, measured.sumLoopMs, 3),
      besideLoop("sum them from storage", measured.sumColdMs, measured.sumLoopMs),
      besideLoop("multiply two 1,000 × 1,000 matrices", measured.matmulMs, measured.matmulLoopMs, 2),
    ],
  };
}
