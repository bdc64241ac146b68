// Each surface's states, with its board's health.

import { byId, choiceIn, html, keepChildren, setText } from "./dom.js";
import { count, duration, number } from "./words.js";

const MOST_KEYS = 9;
// An element that gives back less than this, against the strongest state, is drawn as off.
const OFF_DB = -20;
const FAULTS = {
  timeouts: "timeout",
  failures: "refusal",
  garbled: "garbled frame",
  reboots: "reboot",
};

/** The name of the surface that the beam plot and the buttons are for. */
export const chosenSurface = () => choiceIn(byId("surfaces"));

export function showSurfaces({ surfaces }) {
  const list = byId("surfaces");
  const tiles = keepChildren(
    list,
    surfaces.map((surface) => surface.name),
    makeTile,
  );
  if (!chosenSurface()) tiles[0].control.checked = true;
  byId("live").classList.toggle("many", tiles.length > 1);
  setText(byId("surfaces-title"), tiles.length > 1 ? "Surfaces" : "Surface");

  const lines = Math.ceil(tiles.length / (list.clientWidth < 420 ? 3 : 4));
  const across = Math.ceil(tiles.length / lines);
  const width = tiles.length > 1 ? list.clientWidth / across - 20 : list.clientWidth;
  const tallest = Math.max(...surfaces.map((surface) => width * aspect(surface)));
  list.style.setProperty("--across", across);
  list.style.setProperty("--tall", `${Math.round(Math.max(24, Math.min(tallest, width, 290)))}px`);

  surfaces.forEach((surface, i) => {
    const isReady = surface.state === "ready";
    const badge = tiles[i].querySelector(".badge");
    const link = tiles.length === 1 && isReady && surface.link_us;
    const isUsable = isReady || surface.state === "connecting";
    badge.className = `badge ${isReady && !surface.trouble ? "good" : isUsable ? "warn" : "bad"}`;
    setText(badge, surface.state + (surface.pinned ? ", pinned" : ""));
    setText(tiles[i].querySelector(".link"), link ? `answers in ${duration(link / 1e6)}` : "");
    setText(tiles[i].querySelector(".trouble"), isReady ? (surface.trouble ?? "") : "");
    tiles[i].classList.toggle("down", !isReady);
    tiles[i].title = `${surface.name}: ${surface.reason || `${surface.rows} × ${surface.columns}`}`;
    drawStates(tiles[i].querySelector("canvas"), surface);
  });
  const chosen = surfaces.find((surface) => surface.name === chosenSurface());
  showLegend(chosen);
  showCounters(
    surfaces.filter((surface) => surface.trouble || surface === chosen),
    tiles.length,
  );
}

/** List the counters of those of these boards that have had a fault. */
function showCounters(surfaces, total) {
  const lines = surfaces.flatMap(({ name, counters }) => {
    const faults = Object.keys(FAULTS).filter((key) => counters[key]);
    const counts = faults.map((key) => count(counters[key], FAULTS[key])).join(", ");
    const confirmed = `${counters.confirmed.toLocaleString("en")} of ${count(counters.sent, "pattern")}`;
    return faults.length
      ? [`${total > 1 ? `${name}: ` : ""}${confirmed} confirmed, ${counts}`]
      : [];
  });
  setText(byId("counters"), lines.join("\n"));
}

/**
 * Phases go round a circle of lightness and of blue against orange. That wraps as a phase does,
 * and suits red-green colour blindness.
 */
function phaseColour(deg) {
  const [cos, sin] = [Math.cos, Math.sin].map((f) => f((deg * Math.PI) / 180));
  return `oklab(${0.65 + 0.27 * cos} ${-0.04 * sin} ${0.035 * cos - 0.01 - 0.125 * sin})`;
}

/** Return each state's colour, or null if it is off. State 0 is the lightest. */
function colours({ reflections = [] }) {
  const strongest = Math.max(...reflections.map(({ db }) => db ?? -Infinity));
  const isOn = ({ db }) => db !== null && db > strongest + OFF_DB;
  return reflections.map((state) =>
    isOn(state) ? phaseColour(state.deg - reflections[0].deg) : null,
  );
}

function aspect({ rows, columns, pitch_mm }) {
  const [across, down] = pitch_mm ?? [1, 1];
  return (rows * down) / (columns * across);
}

function drawStates(canvas, surface) {
  const { rows, columns, states, stuck = [], dead = [] } = surface;
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const width = Math.min(canvas.width, canvas.height / aspect(surface));
  const height = width * aspect(surface);
  const [w, h] = [width / columns, height / rows];
  const gap = Math.min(w, h) >= 6 ? Math.round(Math.min(w, h) / 10) : 0;
  const left = (column) => Math.round((canvas.width - width) / 2 + column * w);
  const top = (row) => Math.round((canvas.height - height) / 2 + row * h);
  const fills = colours(surface);
  const pen = canvas.getContext("2d");

  states.forEach((told, element) => {
    const [row, column] = [Math.floor(element / columns), element % columns];
    const isHere = (place) => (place.row ?? row) === row && (place.column ?? column) === column;
    const fill = dead.some(isHere) ? null : fills[stuck.findLast(isHere)?.state ?? told];
    const [x, y] = [left(column), top(row)];
    pen.fillStyle = fill ?? "#8a93a3";
    pen.beginPath();
    if (fill) pen.roundRect(x, y, left(column + 1) - x - gap, top(row + 1) - y - gap, 1.5 * gap);
    else pen.arc(x + (w - gap) / 2, y + (h - gap) / 2, Math.min(w, h) / 8, 0, 2 * Math.PI);
    pen.fill();
  });
}

function showLegend(surface) {
  const fills = colours(surface);
  const on = fills.map((fill, state) => [fill, surface.reflections[state].deg]).filter(([f]) => f);
  const shown = on.filter((_, i) => i % Math.ceil(on.length / MOST_KEYS) === 0);
  const keys = shown.map(([fill, deg]) => {
    const key = html("span", { class: "key" }, `${number(deg, 0)}°`);
    key.style.setProperty("--hue", fill);
    return key;
  });
  if (on.length < fills.length || surface.dead?.length) {
    keys.push(html("span", { class: "key off" }, "off"));
  }
  byId("legend").replaceChildren(...keys);
}

function makeTile(name) {
  return html(
    "label",
    { class: "surface" },
    html("input", { type: "radio", name: "surface", value: name }),
    html("canvas", { "aria-hidden": true }),
    html(
      "span",
      { class: "about" },
      html("bdi", { class: "name" }, name),
      html("span", { class: "badge" }),
      html("span", { class: "link" }),
      html("span", { class: "trouble" }),
    ),
  );
}
