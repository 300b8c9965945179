// Installs the package into an empty folder outside the checkout, as a user would, and runs a job there.
// Usage: node scripts/check-package.ts [--git]
// It installs the tarball of `npm pack`, or with --git the current commit by its git+file: URL.
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { parseArgs } from "node:util";

const { values } = parseArgs({ options: { git: { type: "boolean" } } });
const checkout = join(import.meta.dirname, "..");
const folder = mkdtempSync(join(tmpdir(), "spawnat-package-"));

// Without what `npm run` adds, `node` is the machine's own, which may be 20, and none of our tools is in reach.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("npm_")));
env.PATH = env.PATH?.split(delimiter)
  .filter((entry) => !entry.includes("node_modules"))
  .join(delimiter);

function run(command: string, ...args: string[]): void {
  execFileSync(command, args, { cwd: folder, env, stdio: "inherit" });
}

function lastLine(command: string, ...args: string[]): string {
  const output = execFileSync(command, args, { cwd: checkout, env, encoding: "utf8" }).trim();
  return output.slice(output.lastIndexOf("\n") + 1);
}

function source(): string {
  if (values.git) return `git+${pathToFileURL(checkout)}#${lastLine("git", "rev-parse", "HEAD")}`;
  return join(folder, lastLine("npm", "pack", "--silent", "--pack-destination", folder));
}

/** With no `skipLibCheck`, so the packed declarations must compile against one runtime's types alone. */
function checkTypes(file: string, types: string[], lib: string[]): void {
  const modules = join(checkout, "node_modules");
  const compilerOptions = {
    strict: true,
    exactOptionalPropertyTypes: true,
    noEmit: true,
    module: "nodenext",
    lib,
    types,
    typeRoots: [join(modules, "@types"), modules],
  };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions, files: [file, "node.ts"] }));
  run(process.execPath, join(modules, "typescript/bin/tsc"));
}

try {
  const spec = source();
  cpSync(join(import.meta.dirname, "consumer"), folder, { recursive: true });
  writeFileSync(join(folder, "package.json"), JSON.stringify({ private: true, type: "module" }));
  run("npm", "install", "--prefer-offline", "--loglevel=error", spec);
  run(process.execPath, "main.mjs");
  checkTypes("types.ts", ["node"], ["esnext"]);
  checkTypes("browser.ts", [], ["es2022", "dom"]);
  checkTypes("hub.ts", ["@cloudflare/workers-types"], ["es2022"]);
  console.log(`${values.git ? "The git URL" : "The tarball"} installs, runs and has types`);
} finally {
  rmSync(folder, { recursive: true, force: true });
}
