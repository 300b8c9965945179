import { connect } from "spawnat";
import { startCluster } from "spawnat/testing";
import type { functions } from "./node.ts";

const { url, token } = await startCluster({ node: "./node.ts" });
const cluster = connect<typeof functions>({ url, token });

export const result: number = await cluster.call("square", 7);
// @ts-expect-error: the input is a number
await cluster.call("square", "7");
