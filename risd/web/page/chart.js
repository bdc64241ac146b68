// Line charts.

import { svg } from "./dom.js";
import { number } from "./words.js";

const LEFT = 36;
const RIGHT = 12;
const TOP = 6;
const BOTTOM = 20;

/**
 * Draw `lines`, each {points, style}, against the seconds before now.
 * `shaded` has points too, and marks the times at which they are true.
 */
export function drawChart(element, lines, { span, shaded = [], ...scale }) {
  const step = span / (span % 60 || span === 180 || element.clientWidth < 420 ? 3 : 4);
  const ages = Array.from({ length: span / step + 1 }, (_, i) => i * step);
  drawPlot(element, lines, {
    ...scale,
    ends: [span, 0],
    ticks: ages.map((age) => [age, ageLabel(age, step)]),
    bands: shaded.flatMap(([age, isShaded], i) =>
      isShaded ? [[age, shaded[i + 1]?.[0] ?? 0]] : [],
    ),
  });
}

/** Draw `lines` between the `ends` of an axis, with `ticks` [place, label] and shaded `bands`. */
export function drawPlot(element, lines, { ends, ticks, bands, fromZero = false, least = 1 }) {
  const { width, height } = element.getBoundingClientRect();
  const levels = niceLevels(lines, fromZero, least, height > 130 ? 4 : 2);
  const [low, high] = [levels[0], levels.at(-1)];
  const share = (place) => Math.max(0, Math.min(1, (place - ends[0]) / (ends[1] - ends[0])));
  const x = (place) => LEFT + (width - LEFT - RIGHT) * share(place);
  const y = (value) => TOP + ((height - TOP - BOTTOM) * (high - value)) / (high - low);
  const digits = Math.max(0, -Math.floor(Math.log10(levels[1] - low) + 1e-9));
  const shade = bands.map(([from, to]) => `M${x(from)},${y(low)}V${TOP}H${x(to)}V${y(low)}Z`);
  element.replaceChildren(
    svg("path", { class: "shade", d: shade.join("") }),
    ...levels.flatMap((level) => [
      svg("path", { class: "grid", d: `M${LEFT},${y(level)}H${x(ends[1])}` }),
      svg("text", { class: "level", x: LEFT - 6, y: y(level) + 4 }, number(level, digits)),
    ]),
    ...ticks.map(([place, label]) => svg("text", { x: x(place), y: height - 3 }, label)),
    ...lines.map((line) =>
      svg("path", { class: `trace ${line.style}`, d: path(line.points, x, y) }),
    ),
  );
}

/** Return the path of a small line in a box of 100 by 20, averaged so that it shows the trend. */
export function sparkline(points, span, [low, high]) {
  // A missing value is a bin of its own, so that the line breaks there.
  const bins = [];
  for (const [age, value] of points) {
    const [bin, last] = [Math.round((40 * age) / span), bins.at(-1)];
    if (value !== null && last?.bin === bin && last.values) last.values.push(value);
    else bins.push({ bin, values: value === null ? null : [value] });
  }
  const mean = (values) => values && values.reduce((sum, value) => sum + value) / values.length;
  return path(
    bins.map(({ bin, values }) => [bin, mean(values)]),
    (bin) => 100 - 2.5 * bin,
    (value) => (20 * (high - value)) / (high - low || 1),
  );
}

export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [low, high] : [0, 0];
}

function path(points, x, y) {
  let isBroken = true;
  let drawn = "";
  for (const [age, value] of points) {
    if (value !== null) {
      const point = `${x(age).toFixed(1)},${y(value).toFixed(1)}`;
      drawn += isBroken ? `M${point}h0` : `L${point}`;
    }
    isBroken = value === null;
  }
  return drawn;
}

function niceLevels(lines, fromZero, least, steps) {
  let [low, high] = extent(lines.flatMap((line) => line.points.map(([, value]) => value)));
  if (fromZero) [low, high] = [0, Math.max(high, least)];
  const lacking = Math.max(0, least - (high - low));
  [low, high] = [low - lacking / 2, high + lacking / 2];
  const decade = 10 ** Math.floor(Math.log10((high - low) / steps));
  const step = decade * ([1, 2, 5].find((m) => m * decade * steps >= high - low) ?? 10);
  const first = Math.floor(low / step);
  const length = Math.min(12, Math.max(2, Math.ceil(high / step) - first + 1));
  return Array.from({ length }, (_, i) => (first + i) * step);
}

function ageLabel(age, step) {
  if (age === 0) return "now";
  return step % 60 ? `−${age} s` : `−${age / 60} min`;
}
