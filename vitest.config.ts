import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import manifest from "./package.json" with { type: "json" };

const alias = Object.entries(manifest.exports).flatMap(([subpath, targets]) =>
  typeof targets === "string"
    ? []
    : {
        find: new RegExp(`^${manifest.name}${subpath.slice(1)}$`),
        replacement: fileURLToPath(new URL(targets["spawnat-source"], import.meta.url)),
      },
);

/** The behaviour tests run again over each carrier, and those of jobs on sharded queues. See test/support/cluster.ts. */
function project(name: string, folder: string, env: Record<string, string>) {
  return { extends: true as const, test: { name, include: [`${folder}/**/*.test.ts`], env } };
}

export default defineConfig({
  resolve: { alias },
  test: {
    projects: [
      project("all", "test", {}),
      project("http", "test/behaviour", { SPAWNAT_TEST_CARRIER: "http" }),
      project("websocket", "test/behaviour", { SPAWNAT_TEST_CARRIER: "websocket" }),
      project("binding", "test/behaviour", { SPAWNAT_TEST_CARRIER: "binding" }),
      project("sharded", "test/behaviour/{jobs,queueing}", { SPAWNAT_TEST_SHARDS: "3" }),
    ],
    // One more than CI's cores, because many tests spend their time waiting.
    maxWorkers: 3,
    // Tests wait on events, so these only bound a hang. They leave room for a loaded machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 20_000, interval: 10 } },
    env: { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false" },
  },
});
