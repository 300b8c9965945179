import { type Box, forEachRun, shapeOf, wholeBox } from "./layout.ts";
import { sizeOf } from "./ndarray.ts";

export type Distribution = "uniform" | "normal";

const ROTATIONS = [13, 15, 26, 6, 17, 29, 16, 24];
const WORD = 2 ** 32;

/** Each value depends only on the seed and its index in the whole array, so the layout cannot change it. */
export function randomBox(distribution: Distribution, seed: number, shape: number[], box: Box): Float64Array {
  const values = new Float64Array(sizeOf(shapeOf(box)));
  const draw = uniformOf(seed);
  const normal = (index: number): number =>
    Math.sqrt(-2 * Math.log(1 - draw(2 * index))) * Math.cos(2 * Math.PI * draw(2 * index + 1));
  const valueAt = distribution === "normal" ? normal : draw;
  forEachRun(box, wholeBox(shape), box, (from, to, length) => {
    for (let i = 0; i < length; i++) values[to + i] = valueAt(from + i);
  });
  return values;
}

/** The counter-based generator Threefry-2x32-20 of Salmon and others (2011), cut to 53 bits in [0, 1). */
function uniformOf(seed: number): (counter: number) => number {
  const low = seed | 0;
  const high = Math.floor(seed / WORD) | 0;
  const keys = Int32Array.of(low, high, low ^ high ^ 0x1bd11bda);
  return (counter) => {
    let x = ((counter | 0) + low) | 0;
    let y = (Math.floor(counter / WORD) + high) | 0;
    for (let group = 1; group <= 5; group++) {
      for (let round = 0; round < 4; round++) {
        const by = ROTATIONS[(group & 1 ? 0 : 4) + round] as number;
        x = (x + y) | 0;
        y = ((y << by) | (y >>> (32 - by))) ^ x;
      }
      x = (x + (keys[group % 3] as number)) | 0;
      y = (y + (keys[(group + 1) % 3] as number) + group) | 0;
    }
    return ((x >>> 0) * 2 ** 21 + (y >>> 11)) / 2 ** 53;
  };
}
