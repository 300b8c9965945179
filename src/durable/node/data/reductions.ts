import * as v from "valibot";
import { type Box, boxOf, cut, shapeOf } from "../../../arrays/layout.ts";
import { formatShape, sizeOf } from "../../../arrays/ndarray.ts";
import { derive, offsetIn, slabs } from "../../../arrays/plan.ts";
import { dot, type Reduction, reduceAxis, reducers } from "../../../arrays/reduce.ts";
import type { Dtype, Range, Version } from "../../../protocol/datasets.ts";
import { SpawnatError } from "../../../protocol/errors.ts";
import * as f from "../../../protocol/operations/fields.ts";
import type { Operand } from "./blocks.ts";
import type { Leader, Operation } from "./leader.ts";
import { dropAxes, make, maker, resultDtype } from "./making.ts";
import { checkAxis, integer, optionsOf } from "./options.ts";
import type { Step } from "./step.ts";
import { totalOf } from "./totals.ts";

const products: Step<{ left: Version; right?: Operand }, number> = {
  name: "products",
  merge: reducers.sum.combine,
  async run({ blocks }, { left, right }, part) {
    let result = 0;
    for (const box of slabs(boxOf(left, part))) {
      const { data } = await blocks.read(left, box);
      result += dot(data, right ? (await blocks.read(right, box)).data : data);
    }
    return result;
  },
};

interface Folding {
  source: Version;
  how: Reduction;
  axis: number;
  /** Index `i` of the result's axis stands for the source's from `bounds[i]` to `bounds[i + 1]`. */
  bounds: number[];
  divisor: number;
}

const fold = maker<Folding>("fold", async ({ blocks }, { source, how, axis, bounds, divisor }, box) => {
  const result = new Float64Array(sizeOf(shapeOf(box))).fill(reducers[how].identity);
  const [first, end] = box[axis] as Range;
  for (let index = first; index < end; index++) {
    for (const slab of slabs(box.with(axis, bounds.slice(index, index + 2) as Range))) {
      const target: Box = slab.with(axis, [index, index + 1]);
      reduceAxis(how, await blocks.read(source, slab), axis, result.subarray(offsetIn(box, target)));
    }
  }
  return divisor === 1 ? result : result.map((value) => value / divisor);
});

/** Each part is first folded where it lies, so that only those partial results move. */
async function alongAxis(leader: Leader, how: Reduction, axis: number, divisor: number, dtype: Dtype) {
  let source: Version = leader.array;
  const bounds = source.cuts[axis] as number[];
  const pieces = bounds.length - 1;
  if (pieces > 1) {
    const partials = derive(source, source.cuts.with(axis, cut(pieces, pieces)), (position) => position);
    // Not `make`, which might cut it afresh: each of these parts must stand for one part of the source.
    const out = await leader.draft(partials, "float64");
    await leader.everyPart(fold, { source, how, axis, bounds, divisor: 1, out }, source);
    source = out;
  }
  const layout = derive(source, source.cuts.with(axis, [0, 1]), (position) => position);
  return make(leader, fold, { source, how, axis, bounds: [0, source.shape[axis] as number], divisor }, layout, dtype);
}

const reduce: Operation = async (leader) => {
  const options = optionsOf(leader, { axis: v.optional(integer), keepAxis: v.optional(f.flag) });
  const { array: source, request } = leader;
  const axis = options.axis === undefined ? undefined : checkAxis(options.axis, source.shape);
  const count = axis === undefined ? sizeOf(source.shape) : (source.shape[axis] as number);
  const how = request.op === "mean" ? "sum" : (request.op as Reduction);
  const divisor = request.op === "mean" ? count : 1;
  if (count === 0 && how !== "sum") {
    const where = axis === undefined ? "" : ` along axis ${axis}`;
    throw new SpawnatError("invalid", `The shape ${formatShape(source.shape)} has no ${how}${where}: it is empty.`);
  }
  if (axis === undefined) return { value: (await totalOf(leader.at.task, source, how)) / divisor };
  const result = await alongAxis(leader, how, axis, divisor, how === "sum" ? resultDtype([source]) : source.dtype);
  return options.keepAxis ? result : dropAxes(result, [axis]);
};

export const reductionSteps = [products, fold];

export const reductions: Record<string, Operation> = {
  sum: reduce,
  mean: reduce,
  min: reduce,
  max: reduce,

  async dot(leader) {
    optionsOf(leader, {});
    const [left, right] = [leader.array, leader.operand(1)];
    if (`${left.shape}` === `${right.shape}`) return { value: await leader.everyPart(products, { left, right }, left) };
    const shapes = `${formatShape(left.shape)} and ${formatShape(right.shape)}`;
    throw new SpawnatError("invalid", `dot needs two arrays of one shape, but got ${shapes}.`);
  },

  async norm(leader) {
    optionsOf(leader, {});
    return { value: Math.sqrt(await leader.everyPart(products, { left: leader.array }, leader.array)) };
  },
};
