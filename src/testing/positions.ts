import { originalPositionFor, TraceMap } from "@jridgewell/trace-mapping";

export function bundleName(script: string): string {
  return `${script}.bundle.js`;
}

/** Makes a function that turns the positions in a script's bundle, wherever a text has them, into source positions. */
export function positionMapper(script: string, sourceMap: string): (text: string) => string {
  const pattern = new RegExp(`file:\\S*/${bundleName(script).replaceAll(".", "\\.")}:(\\d+):(\\d+)`, "g");
  let map: TraceMap | undefined;
  return (text) =>
    text.replace(pattern, (position, line, column) => {
      map ??= new TraceMap(sourceMap);
      const found = originalPositionFor(map, { line: Number(line), column: Number(column) - 1 });
      return found.source === null ? position : `${found.source}:${found.line}:${found.column + 1}`;
    });
}
