import { DURABLE, type Figure, SPAWNAT, type Summary, VOLATILE } from "./figures.ts";
import { formatNumber } from "./table.ts";

const COLOURS = { [SPAWNAT]: "#d9600b", [DURABLE]: "#33608f", [VOLATILE]: "#9db7d1" };
const WIDTH = 760;
const MARGIN = 20;
const BARS_LEFT = 180;
const BARS_WIDTH = 490;
const BAR_STEP = 22;
const BAR_HEIGHT = 16;
const PANEL_HEIGHT = 3 * BAR_STEP + 40;
const TOP = 66;

function text(x: number, y: number, content: string, attributes = ""): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x.toFixed(1)}" y="${y}"${attributes && ` ${attributes}`}>${escaped}</text>`;
}

function panel({ name, unit, values }: Figure, top: number, largest: number): string[] {
  const x = (value: number): number => BARS_LEFT + (BARS_WIDTH * value) / largest;
  const bars = Object.entries(COLOURS).flatMap(([system, colour], index) => {
    const { median, min, max } = values[system] as Summary;
    const y = top + 10 + index * BAR_STEP;
    const [low, high] = [x(min).toFixed(1), x(max).toFixed(1)];
    const middle = y + BAR_HEIGHT / 2;
    const width = (x(median) - BARS_LEFT).toFixed(1);
    return [
      text(BARS_LEFT - 8, y + 12, system, 'text-anchor="end"'),
      `<rect x="${BARS_LEFT}" y="${y}" width="${width}" height="${BAR_HEIGHT}" fill="${colour}"/>`,
      `<path d="M${low} ${middle - 4}v8m0 -4H${high}m0 -4v8" stroke="#1f2328" fill="none"/>`,
      text(x(max) + 6, y + 12, formatNumber(median)),
    ];
  });
  const better = unit === "ms" ? "less is better" : "more is better";
  return [text(MARGIN, top, `${name} (${unit}, ${better})`, 'font-weight="bold"'), ...bars];
}

/** A group of bars for each figure. Those of one unit share a scale, which starts at zero. */
export function drawChart(figures: Figure[]): string {
  const largest = (unit: string): number =>
    Math.max(...figures.flatMap((row) => (row.unit === unit ? Object.values(row.values).map(({ max }) => max) : [])));
  const height = TOP + figures.length * PANEL_HEIGHT - 10;
  const title = "spawnat and BullMQ on one machine";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="#1f2328">`,
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${height}" rx="6" fill="#fff"/>`,
    text(MARGIN, 30, title, 'font-size="16" font-weight="bold"'),
    text(WIDTH - MARGIN, 30, "Local. Bars are medians, and lines are ranges.", 'text-anchor="end" fill="#59636e"'),
    ...figures.flatMap((row, index) => panel(row, TOP + index * PANEL_HEIGHT, largest(row.unit))),
    "</svg>\n",
  ].join("\n");
}
