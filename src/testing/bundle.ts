import { dirname, extname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { type BuildFailure, build, formatMessages } from "esbuild";
import { type ClassName, CONTROL_ENTRYPOINT } from "./contract.ts";

/** What a kind of script must export. */
export interface Role {
  title: string;
  objects: ClassName[];
  entrypoints: string[];
  hint: string;
}

export const ROLES = {
  hub: {
    title: "hub script",
    objects: ["Channel", "Queue", "Registry"],
    entrypoints: ["Hub", "default"],
    hint: 'export { Channel, default, Hub, Queue, Registry } from "spawnat/hub";',
  },
  node: {
    title: "node script",
    objects: ["Node"],
    entrypoints: [],
    hint: "export const Node = defineNode(functions);",
  },
  app: { title: "app script", objects: [], entrypoints: ["default"], hint: "export default { fetch };" },
} satisfies Record<string, Role>;

export interface Bundle {
  role: Role;
  code: string;
  sourceMap: string;
}

/** The path of one of the package's own modules, whether this runs from src/ or from dist/. */
export function ownModule(relativePath: string): string {
  return fileURLToPath(new URL(relativePath + extname(import.meta.url), import.meta.url).href);
}

const ENTRY = "spawnat-testing-entry.js";

function entry(file: string, role: Role): string {
  const script = JSON.stringify(file);
  const wrap = (name: string, wrapper: string) => `
    import { ${name} as inner_${name} } from ${script};
    const outer_${name} = ${wrapper}(inner_${name}, "${name}");
    export { outer_${name} as ${name} };`;
  // The harness comes first, so that the script's top-level code already sees the cluster's clock.
  return `
    import { Control, wrapEntrypoint, wrapObject } from ${JSON.stringify(ownModule("./workerd/index"))};
    export { Control as ${CONTROL_ENTRYPOINT} };
    export * from ${script};
    ${role.objects.map((name) => wrap(name, "wrapObject")).join("")}
    ${role.entrypoints.map((name) => wrap(name, "wrapEntrypoint")).join("")}`;
}

/** Bundles a script as wrangler would, with its exports wrapped by the harness. */
export async function bundle(file: string, role: Role): Promise<Bundle> {
  const folder = dirname(file);
  const { outputFiles } = await build({
    stdin: { contents: entry(file, role), resolveDir: folder, sourcefile: ENTRY },
    outfile: resolve(folder, "bundle.js"),
    write: false,
    bundle: true,
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*", "node:*", "spawnat-testing-*"],
    keepNames: true,
    sourcemap: "external",
    sourcesContent: false,
    logLevel: "silent",
  }).catch(async (error: Error | BuildFailure) => {
    throw "errors" in error ? await explain(error, file, role) : error;
  });
  const output = (extension: string) => outputFiles.find(({ path }) => path.endsWith(extension))?.text ?? "";
  const map: { sources: string[] } = JSON.parse(output(".map"));
  map.sources = map.sources.map((source) => resolve(folder, decodeURIComponent(source)));
  return { role, code: output(".js"), sourceMap: JSON.stringify(map) };
}

async function explain({ errors }: BuildFailure, file: string, role: Role): Promise<Error> {
  const subject = `startCluster: the ${role.title} ${file}`;
  for (const { text, location } of errors) {
    const missing = location?.file.endsWith(ENTRY) && /^No matching export .* for import "(\w+)"$/.exec(text);
    if (missing) return new Error(`${subject} does not export \`${missing[1]}\`. Add: ${role.hint}`);
  }
  const messages = await formatMessages(errors, { kind: "error", color: false });
  return new Error(`${subject} does not compile:\n\n${messages.join("").trimEnd()}`);
}
