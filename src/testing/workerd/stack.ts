import settings from "spawnat-testing-settings";
import sourceMap from "spawnat-testing-source-map";
import { positionMapper } from "../positions.ts";

const HARNESS_FRAME = /[\\/](src|dist)[\\/]testing[\\/]workerd[\\/]/;

/** Makes stack traces name source files and lines, and leaves the harness's own frames out of them. */
export function installSourceMap(): void {
  const toSource = positionMapper(settings.script, sourceMap);
  Object.assign(Error, {
    prepareStackTrace(error: Error, frames: object[]): string {
      const lines = frames.map((frame) => toSource(`    at ${frame}`)).filter((line) => !HARNESS_FRAME.test(line));
      return [Error.prototype.toString.call(error), ...lines].join("\n");
    },
  });
}
