import { defineNode } from "../../src/worker/node.ts";
import { functions, SLOTS } from "./functions.ts";

export const Node = defineNode(functions, { concurrency: SLOTS });
export default {};
