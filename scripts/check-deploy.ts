// Bundles each deployable script as `wrangler deploy` would, and checks that none holds code of the test harness.
// Usage: node scripts/check-deploy.ts [WRANGLER_CONFIG...]
import { execFileSync } from "node:child_process";
import { globSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const HARNESS = /(^|\/)(src|dist)\/testing\//;

const given = process.argv.slice(2);
const configs = given.length > 0 ? given : ["wrangler.toml", ...globSync("examples/*/wrangler*.toml").sort()];
const folder = mkdtempSync(join(tmpdir(), "spawnat-deploy-"));
const env = { ...process.env, WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false" };

try {
  for (const [index, config] of configs.entries()) {
    const outdir = join(folder, String(index));
    const metafile = join(outdir, "meta.json");
    const args = ["deploy", "--dry-run", "--config", config, "--outdir", outdir, "--metafile", metafile];
    execFileSync(process.execPath, ["node_modules/wrangler/bin/wrangler.js", ...args], { env, encoding: "utf8" });

    const modules = Object.keys(JSON.parse(readFileSync(metafile, "utf8")).inputs);
    const leaked = modules.filter((module) => HARNESS.test(module));
    if (leaked.length > 0) throw new Error(`${config} would deploy test code: ${leaked.join(", ")}`);
    console.log(`${config}: ${modules.length} modules, none from the test harness`);
  }
} finally {
  rmSync(folder, { recursive: true, force: true });
}
