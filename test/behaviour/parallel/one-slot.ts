import { defineNode } from "spawnat/worker";
import { functions } from "./node.ts";

export const Node = defineNode({ ...functions, script: () => "one-slot" }, { concurrency: 1 });
export default {};
