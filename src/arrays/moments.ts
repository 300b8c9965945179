/** Some rows of a table. Each chosen column of each bucket is a cell, numbered `bucket * columns.length + column`. */
export interface Rows {
  data: Float64Array;
  width: number;
  columns: number[];
  /** The bucket of each row, or -1 for none. */
  buckets: Int32Array;
}

/** One entry for each cell. `squares` is the sum of squared distances from the cell's mean. */
export type Moments = Record<"count" | "sum" | "squares" | "min" | "max", Float64Array>;

export function noMoments(cells: number): Moments {
  const filled = (value: number): Float64Array => new Float64Array(cells).fill(value);
  const far = Number.POSITIVE_INFINITY;
  return { count: filled(0), sum: filled(0), squares: filled(0), min: filled(far), max: filled(-far) };
}

/** A label that is not a whole number below `count` is in no bucket. */
export function bucketsOf(labels: Float64Array, count: number): Int32Array {
  const buckets = new Int32Array(labels.length);
  for (let row = 0; row < labels.length; row++) {
    const label = labels[row] as number;
    buckets[row] = Number.isInteger(label) && label >= 0 && label < count ? label : -1;
  }
  return buckets;
}

/** Two passes, so that a large mean does not swamp a small spread. */
export function momentsOf({ data, width, columns, buckets }: Rows, cells: number): Moments {
  const moments = noMoments(cells);
  const { count, sum, squares, min, max } = moments;
  const each = columns.length;
  for (let row = 0; row < buckets.length; row++) {
    const first = (buckets[row] as number) * each;
    for (let i = 0, cell = first; first >= 0 && i < each; i++, cell++) {
      const value = data[row * width + (columns[i] as number)] as number;
      (count[cell] as number)++;
      (sum[cell] as number) += value;
      min[cell] = Math.min(min[cell] as number, value);
      max[cell] = Math.max(max[cell] as number, value);
    }
  }
  const means = meansOf(moments);
  for (let row = 0; row < buckets.length; row++) {
    const first = (buckets[row] as number) * each;
    for (let i = 0, cell = first; first >= 0 && i < each; i++, cell++) {
      const distance = (data[row * width + (columns[i] as number)] as number) - (means[cell] as number);
      (squares[cell] as number) += distance * distance;
    }
  }
  return moments;
}

/** Adds `more` to `total`, by the pairwise update of Chan, Golub and LeVeque. */
export function mergeMoments(total: Moments, more: Moments): Moments {
  const [means, moreMeans] = [meansOf(total), meansOf(more)];
  more.count.forEach((added, cell) => {
    const had = total.count[cell] as number;
    const gap = had > 0 && added > 0 ? (moreMeans[cell] as number) - (means[cell] as number) : 0;
    (total.squares[cell] as number) +=
      (more.squares[cell] as number) + gap * gap * ((had * added) / (had + added || 1));
    (total.sum[cell] as number) += more.sum[cell] as number;
    total.count[cell] = had + added;
    total.min[cell] = Math.min(total.min[cell] as number, more.min[cell] as number);
    total.max[cell] = Math.max(total.max[cell] as number, more.max[cell] as number);
  });
  return total;
}

/** A constant cell's mean is that constant with no rounding, so its deviation is exactly 0. */
export function meansOf({ count, sum, min, max }: Moments): Float64Array {
  return sum.map((total, cell) => (min[cell] === max[cell] ? (min[cell] as number) : total / (count[cell] as number)));
}

/** Of the population. */
export function deviationsOf({ count, squares }: Moments): Float64Array {
  return squares.map((total, cell) => Math.sqrt(total / (count[cell] as number)));
}
