import { execFileSync } from "node:child_process";
import { startCluster } from "spawnat/testing";

const local = await startCluster({ node: "./node.ts" });
try {
  // The client runs under the machine's own Node.js, which may be older than the cluster needs.
  execFileSync("node", ["client.mjs", local.url, local.token], { stdio: "inherit", timeout: 60_000 });
} finally {
  await local.stop();
}
