import { build } from "esbuild";
import { expect, test } from "vitest";

test("a client's bundle holds no kernel, even without code splitting", async () => {
  const program = `import { connect } from "./src/index.ts"; await connect({ url: "http://127.0.0.1" }).spawn("square", 7);`;
  const { metafile } = await build({
    stdin: { contents: program, resolveDir: "." },
    bundle: true,
    format: "esm",
    write: false,
    metafile: true,
  });
  const modules = Object.keys(metafile.inputs);
  expect(modules.filter((path) => /^src\/(arrays|durable)\//.test(path)).sort()).toEqual([
    "src/arrays/layout.ts",
    "src/arrays/ndarray.ts",
  ]);
});
