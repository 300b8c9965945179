import type { Dtype } from "../protocol/datasets.ts";
import { classes } from "./ndarray.ts";

const MAGIC = [0x93, ...new TextEncoder().encode("NUMPY"), 1, 0];
const ALIGNMENT = 64;

/** What precedes the raw little-endian items in a file of NumPy's format, version 1.0. */
export function npyHeader(dtype: Dtype, shape: number[]): Uint8Array {
  const bytes = classes[dtype].BYTES_PER_ELEMENT;
  const descr = `${bytes === 1 ? "|" : "<"}${dtype[0]}${bytes}`;
  const tuple = `(${shape.join(", ")}${shape.length === 1 ? "," : ""})`;
  const fields = `{'descr': '${descr}', 'fortran_order': False, 'shape': ${tuple}, }`;
  const before = MAGIC.length + 2;
  const length = Math.ceil((before + fields.length + 1) / ALIGNMENT) * ALIGNMENT - before;
  const text = new TextEncoder().encode(`${fields.padEnd(length - 1)}\n`);
  return Uint8Array.of(...MAGIC, length & 0xff, length >> 8, ...text);
}
