import type { NDArray } from "spawnat";
import { defineNode } from "spawnat/worker";

/** For each centre, how many points are nearest to it and the sum of those points. */
export type Tally = { count: number; sum: number[] }[];

function nearest(point: ArrayLike<number>, centres: number[][]): number {
  const distances = centres.map((centre) => Math.hypot(...centre.map((x, axis) => x - (point[axis] as number))));
  return distances.indexOf(Math.min(...distances));
}

function* rowsOf({ shape: [height = 0, width = 0], data }: NDArray): Generator<ArrayLike<number>> {
  for (let row = 0; row < height; row++) yield data.subarray(row * width, (row + 1) * width);
}

export const functions = {
  /** Runs on each part of the table. Only the centres come in, and only the tally goes back. */
  tally: ([points, centres]: [NDArray, number[][]]): Tally => {
    const tally = centres.map((centre) => ({ count: 0, sum: centre.map(() => 0) }));
    for (const point of rowsOf(points)) {
      const entry = tally[nearest(point, centres)] as Tally[number];
      entry.count++;
      entry.sum = entry.sum.map((total, axis) => total + (point[axis] as number));
    }
    return tally;
  },

  label: ([points, centres]: [NDArray, number[][]]): NDArray => {
    const data = Uint8Array.from(rowsOf(points), (point) => nearest(point, centres));
    return { shape: [data.length], data };
  },
};

export const Node = defineNode(functions);
export default {};
