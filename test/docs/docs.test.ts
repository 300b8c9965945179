import { spawnSync } from "node:child_process";
import { existsSync, globSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { startCluster } from "spawnat/testing";
import { expect, onTestFinished, test } from "vitest";
import { errorStatus } from "../../src/protocol/errors.ts";
import { formatBytes, limits } from "../../src/protocol/limits.ts";
import { operations } from "../../src/protocol/operations/index.ts";

const read = (page) => readFileSync(page, "utf8");

const blocksOf = (page, languages) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`(?:${languages})\n(.*?)^\`\`\``, "gms"))].map(([, code]) => code);

/** A block that starts with a file's name in a comment is that file. The others together are main.ts. */
function filesOf(page) {
  const files = {};
  for (const code of blocksOf(page, "ts|toml")) {
    const name = /^(?:\/\/|#) (\w+\.\w+)\n/.exec(code)?.[1] ?? "main.ts";
    files[name] = (files[name] ?? "") + code;
  }
  return files;
}

/** Inside the checkout, where `spawnat` and its dependencies resolve, and in a folder that git ignores. */
function project(files) {
  mkdirSync(".wrangler", { recursive: true });
  const folder = mkdtempSync(resolve(".wrangler/docs-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const tsconfig = JSON.stringify({ extends: "../../tsconfig.examples.json", include: ["*.ts"] });
  for (const [name, text] of Object.entries({ ...files, "tsconfig.json": tsconfig }))
    writeFileSync(join(folder, name), text);
  return folder;
}

function run(command, args, cwd, env = {}) {
  const options = { cwd, env: { PATH: process.env.PATH, ...env }, encoding: "utf8", timeout: 50_000 };
  const { status, stdout, stderr } = spawnSync(command, args, options);
  expect(status, stdout + stderr).toBe(0);
  return stdout.trim().split("\n");
}

function expectToCompileAndPrint(folder, env) {
  run(process.execPath, [resolve("node_modules/typescript/bin/tsc")], folder);
  const promised = [...read(join(folder, "main.ts")).matchAll(/console\.log\(.*\); \/\/ (.*)/g)].map(
    ([, line]) => line,
  );
  expect(run(process.execPath, ["--conditions=spawnat-source", "main.ts"], folder, env)).toEqual(promised);
}

test.each(["README.md", "docs/data.md"])("the example in %s compiles and prints what it says", (page) => {
  expectToCompileAndPrint(project(filesOf(page)));
});

test("the examples of the client's page compile and print what they say", async () => {
  const folder = project(filesOf("docs/client.md"));
  await using local = await startCluster({ node: join(folder, "node.ts") });
  expectToCompileAndPrint(folder, { SPAWNAT_URL: local.url, SPAWNAT_TOKEN: local.token });
});

test("the curl session of the HTTP page prints what it says", async () => {
  await using local = await startCluster({ node: "examples/word-count/node.ts" });
  const [script] = blocksOf("docs/http.md", "sh");
  const promised = [...script.matchAll(/^# (.*)/gm)].map(([, line]) => line.split("…").map(RegExp.escape).join(".*"));
  expect(run("sh", ["-ec", script], ".", { HUB: local.url, SPAWNAT_TOKEN: local.token })).toEqual(
    promised.map((pattern) => expect.stringMatching(`^${pattern}$`)),
  );
});

test("wrangler accepts the configs of the page on deploying", () => {
  const folder = project({ ...filesOf("docs/deploying.md"), "node.ts": filesOf("README.md")["node.ts"] });
  const configs = ["node.toml", "hub.toml"].map((name) => join(folder, name));
  expect(run(process.execPath, ["scripts/check-deploy.ts", ...configs], ".", process.env)).toHaveLength(2);
});

test("every route, error code and limit is on its page", () => {
  const absent = (page, texts) => texts.filter((text) => !read(page).includes(text));
  const routes = Object.values(operations).flatMap(({ route }) =>
    route ? `\`${route.replaceAll(/:(\w+)/g, "{$1}")}\`` : [],
  );
  const codes = Object.entries(errorStatus).map(([code, status]) => `| \`${code}\` | ${status} |`);
  const sizes = Object.entries(limits).flatMap(([name, limit]) => {
    if (name.endsWith("Ms")) return [];
    return ` ${name.endsWith("Bytes") && limit >= 1024 ? formatBytes(limit) : limit.toLocaleString("en")}`;
  });
  expect([
    ...absent("docs/http.md", routes),
    ...absent("docs/client.md", codes),
    ...absent("docs/limits.md", sizes),
  ]).toEqual([]);
});

test("every link between pages leads to a file and a heading", () => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replaceAll(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = globSync(["*.md", "docs/*.md"]).flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : `${page} ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});
