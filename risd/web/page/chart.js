// Lines over the last minutes.

import { svg } from "./dom.js";
import { number } from "./words.js";

const LEFT = 36;
const RIGHT = 12;
const TOP = 6;
const BOTTOM = 20;

/**
 * Draw `lines`, each {points, style}, into `element`.
 * `shaded` has points too, and marks the times at which they are true.
 */
export function drawChart(element, lines, { span, fromZero = false, least = 1, shaded = [] }) {
  const { width, height } = element.getBoundingClientRect();
  const levels = niceLevels(lines, fromZero, least, height > 130 ? 4 : 2);
  const [low, high] = [levels[0], levels.at(-1)];
  const x = (age) => LEFT + (width - LEFT - RIGHT) * (1 - age / span);
  const y = (value) => TOP + ((height - TOP - BOTTOM) * (high - value)) / (high - low);
  const digits = Math.max(0, -Math.floor(Math.log10(levels[1] - low) + 1e-9));

  const bands = shaded.map(([age, isShaded], i) => {
    const end = shaded[i + 1]?.[0] ?? 0;
    return isShaded ? `M${x(age)},${y(low)}V${TOP}H${x(end)}V${y(low)}Z` : "";
  });
  const step = span / (span % 60 || span === 180 || width < 420 ? 3 : 4);
  const ages = Array.from({ length: span / step + 1 }, (_, i) => i * step);
  element.replaceChildren(
    svg("path", { class: "probing", d: bands.join("") }),
    ...levels.flatMap((level) => [
      svg("path", { class: "grid", d: `M${LEFT},${y(level)}H${x(0)}` }),
      svg("text", { class: "level", x: LEFT - 6, y: y(level) + 4 }, number(level, digits)),
    ]),
    ...ages.map((age) => svg("text", { x: x(age), y: height - 3 }, ageLabel(age, step))),
    ...lines.map((line) =>
      svg("path", { class: `trace ${line.style}`, d: path(line.points, x, y) }),
    ),
  );
}

/** Return the path of a small line in a box of 100 by 20, averaged so that it shows the trend. */
export function sparkline(points, span, [low, high]) {
  const bins = new Map();
  for (const [age, value] of points) {
    const bin = Math.round((40 * age) / span);
    bins.set(bin, [...(bins.get(bin) ?? []), ...(value === null ? [] : [value])]);
  }
  const means = [...bins].map(([bin, values]) => [
    bin,
    values.length ? values.reduce((sum, value) => sum + value) / values.length : null,
  ]);
  return path(
    means,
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
