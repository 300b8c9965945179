import type { Context } from "spawnat";
import { defineNode } from "spawnat/worker";

export const functions = {
  square: (n: number) => n * n,
  whoAmI: (_: undefined, ctx: Context) => ctx.nodeId,
};
export const Node = defineNode(functions);
export default {};
