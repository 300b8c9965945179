// Runs the hub and the word-count example's nodes under `wrangler dev`. Its data stays in .wrangler/state.
// Usage: node scripts/dev.ts [WRANGLER_DEV_OPTION...]
import { spawn } from "node:child_process";
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { parseEnv } from "node:util";

const SECRETS = ".dev.vars";

const secrets = existsSync(SECRETS) ? readFileSync(SECRETS, "utf8") : "";
if (!parseEnv(secrets).SPAWNAT_TOKEN) {
  const lineBreak = secrets === "" || secrets.endsWith("\n") ? "" : "\n";
  appendFileSync(SECRETS, `${lineBreak}SPAWNAT_TOKEN=${crypto.randomUUID()}\n`, { mode: 0o600 });
}

console.log(`The hub's token is in ${SECRETS}. Once it is ready, try this in another shell, with the address below:

  . ./${SECRETS}
  curl localhost:8787/v1/jobs -H "Authorization: Bearer $SPAWNAT_TOKEN" \\
    -d '{"function": "countWords", "input": {"text": "to be or not to be"}}'
`);

const configs = ["--config", "wrangler.toml", "--config", "examples/word-count/wrangler.toml"];
const args = ["node_modules/wrangler/bin/wrangler.js", "dev", ...configs, ...process.argv.slice(2)];
const wrangler = spawn(process.execPath, args, { stdio: "inherit" });
for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => wrangler.kill(signal));
wrangler.on("exit", (code) => {
  process.exitCode = code ?? 0;
});
