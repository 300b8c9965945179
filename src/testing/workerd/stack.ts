import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";
import sourceMap from "spawnat-testing-source-map";

const BUNDLE_POSITION = /file:\S*\/spawnat-testing-bundle\.js:(\d+):(\d+)/;
const HARNESS_FRAME = /[\\/](src|dist)[\\/]testing[\\/]workerd[\\/]/;

let map: TraceMap | undefined;

function original(position: string, line: string, column: string): string {
  map ??= new TraceMap(sourceMap);
  const found = originalPositionFor(map, { line: Number(line), column: Number(column) - 1 });
  return found.source === null ? position : `${found.source}:${found.line}:${found.column + 1}`;
}

/** Makes stack traces name source files and lines, and leaves the harness's own frames out of them. */
export function installSourceMap(): void {
  Object.assign(Error, {
    prepareStackTrace(error: Error, frames: object[]): string {
      const lines = frames.map((frame) => `    at ${String(frame).replace(BUNDLE_POSITION, original)}`);
      return [Error.prototype.toString.call(error), ...lines.filter((line) => !HARNESS_FRAME.test(line))].join("\n");
    },
  });
}
