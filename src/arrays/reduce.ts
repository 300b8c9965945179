import { type NDArray, sizeOf } from "./ndarray.ts";

export type Reduction = "sum" | "min" | "max";

interface Reducer {
  identity: number;
  combine(a: number, b: number): number;
  over(data: Float64Array, start: number, end: number): number;
}

/** `Math.min` and `Math.max` pass NaN on, as NumPy's do. */
export const reducers: Record<Reduction, Reducer> = {
  sum: { identity: 0, combine: (a, b) => a + b, over: sum },
  min: { identity: Number.POSITIVE_INFINITY, combine: Math.min, over: min },
  max: { identity: Number.NEGATIVE_INFINITY, combine: Math.max, over: max },
};

/** Folds one axis of an array into `totals`, which has the shape of the other axes. */
export function reduceAxis(how: Reduction, array: NDArray<Float64Array>, axis: number, totals: Float64Array): void {
  const { combine, over } = reducers[how];
  const { shape, data } = array;
  const length = shape[axis] as number;
  const inner = sizeOf(shape.slice(axis + 1));
  for (let from = 0, to = 0; from < data.length; to += inner) {
    if (inner === 1) {
      totals[to] = combine(totals[to] as number, over(data, from, from + length));
      from += length;
      continue;
    }
    for (let step = 0; step < length; step++) {
      for (let i = to; i < to + inner; i++) totals[i] = combine(totals[i] as number, data[from++] as number);
    }
  }
}

export function dot(left: Float64Array, right: Float64Array): number {
  let total = 0;
  for (let i = 0; i < left.length; i++) total += (left[i] as number) * (right[i] as number);
  return total;
}

/** Four running sums, so that each addition need not wait for the one before. */
function sum(data: Float64Array, start: number, end: number): number {
  let a = 0;
  let b = 0;
  let c = 0;
  let d = 0;
  let i = start;
  for (; i + 3 < end; i += 4) {
    a += data[i] as number;
    b += data[i + 1] as number;
    c += data[i + 2] as number;
    d += data[i + 3] as number;
  }
  for (; i < end; i++) a += data[i] as number;
  return a + b + (c + d);
}

function min(data: Float64Array, start: number, end: number): number {
  let least = Number.POSITIVE_INFINITY;
  for (let i = start; i < end; i++) least = Math.min(least, data[i] as number);
  return least;
}

function max(data: Float64Array, start: number, end: number): number {
  let most = Number.NEGATIVE_INFINITY;
  for (let i = start; i < end; i++) most = Math.max(most, data[i] as number);
  return most;
}
