// The beam plot: the pattern's beam, the directions that were found, and aiming by mouse or keys.

import { byId, choiceIn, setText, svg } from "./dom.js";
import { FromAbove, FromTheFront } from "./projections.js";
import { degrees, number, shortened, userName } from "./words.js";

const MOST_NAMED = 4;
const MOST_DEG = 89;
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

const plot = byId("beam");
const fields = { azimuth_deg: byId("azimuth"), elevation_deg: byId("elevation") };
const cursor = svg("g", { class: "cursor" });
let projection;

export const wantsMap = () => choiceIn(byId("beam-side")) === "front";

/** The direction in the two fields under the plot. */
export const target = () => ({
  azimuth_deg: Number(fields.azimuth_deg.value),
  elevation_deg: Number(fields.elevation_deg.value),
});

export function showBeam(beam, status, history) {
  const surface = status.surfaces.find(({ name }) => name === beam.surface);
  const Projection = wantsMap() ? FromTheFront : FromAbove;
  projection = new Projection(plot.clientWidth, plot.clientHeight, byId("beam-map"));
  byId("beam-map").hidden = !projection.hasMap || Boolean(beam.error);
  plot.classList.toggle("down", surface.state !== "ready");
  setText(byId("beam-title"), status.surfaces.length > 1 ? `Beam of ${surface.name}` : "Beam");
  setText(byId("beam-caption"), beam.error ?? caption(beam, surface));
  if (beam.error) {
    byId("beam-plot").replaceChildren();
    return;
  }
  const names = [...history.latest.users.keys()].map((key) => userName(key, status.mode_info.noun));
  byId("beam-plot").replaceChildren(
    ...projection.draw(beam),
    svg("g", { class: "reference" }, ...marker(beam.source, "transmitter", 5, 0.8)),
    ...pathMarkers(beam.directions, shortened(names, 16), status.mode_info.noun),
    cursor,
  );
  separateLabels();
}

function pathMarkers(paths, names, noun) {
  // Of each user's paths the strongest comes first, and only that one is named.
  const mains = paths.filter((path, i) => path.receiver !== paths[i - 1]?.receiver);
  return paths.flatMap((path) => {
    const isMain = mains.includes(path);
    const candidates = [path, path.mirror].filter((each) => each && each.azimuth_deg !== null);
    const isAmbiguous = candidates.length > 1;
    const name = (names[path.receiver] ?? `${noun} ${path.receiver}`) + (isAmbiguous ? "?" : ",");
    return candidates.map((direction) => {
      const isNamed = isMain && mains.length <= MOST_NAMED;
      const text = isNamed ? `${name} ${degrees(direction.azimuth_deg)}` : "";
      const style = isAmbiguous ? "found candidate" : "found";
      return svg("g", { class: style }, ...marker(direction, text, isMain ? 7 : 4, 0.92));
    });
  });
}

/** Keep each name inside the plot and clear of those before it. An axis's label gives way. */
function separateLabels() {
  const boxOf = (text) => {
    const { x, y, width, height } = text.getBBox();
    return { x, y, width, height };
  };
  const overlap = (a, b) =>
    a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  const taken = [];
  for (const tag of plot.querySelectorAll(":is(.reference, .found) .tag:not(:empty)")) {
    const box = boxOf(tag);
    const [x, y] = [box.x, box.y];
    box.x = Math.max(0, Math.min(plot.clientWidth - box.width, x));
    const step = (y > plot.clientHeight / 2 ? -1 : 1) * (box.height + 1);
    while (taken.some((other) => overlap(box, other))) box.y += step;
    tag.setAttribute("dx", box.x - x);
    tag.setAttribute("dy", box.y - y);
    taken.push(box);
  }
  const labels = [...plot.querySelectorAll("svg > text")];
  const covered = labels.filter((label) => taken.some((box) => overlap(boxOf(label), box)));
  for (const label of covered) label.remove();
}

/** Call `aim` when a direction is chosen in the plot. */
export function onAim(aim) {
  plot.addEventListener("pointermove", (event) => moveCursor(pointedAt(event)));
  plot.addEventListener("pointerleave", () => cursor.replaceChildren());
  plot.addEventListener("blur", () => cursor.replaceChildren());
  plot.addEventListener("focus", () => plot.matches(":focus-visible") && moveCursor(target()));
  plot.addEventListener("click", (event) => {
    const direction = pointedAt(event);
    if (!direction) return;
    setTarget(direction);
    aim();
  });
  plot.addEventListener("keydown", (event) => {
    if (event.key in STEPS) {
      const [right, up] = STEPS[event.key].map((step) => step * (event.shiftKey ? 1 : 5));
      const { azimuth_deg, elevation_deg } = target();
      setTarget(inFront({ azimuth_deg: azimuth_deg + right, elevation_deg: elevation_deg + up }));
      moveCursor(target());
    } else if (event.key === "Enter" || event.key === " ") aim();
    else return;
    event.preventDefault();
  });
}

/** Return the direction under the pointer, or null if that is off the plot. */
function pointedAt({ clientX, clientY }) {
  const { left, top } = plot.getBoundingClientRect();
  const direction = projection.direction(clientX - left, clientY - top);
  return direction && inFront(direction);
}

function inFront({ azimuth_deg, elevation_deg }) {
  const limit = (deg) => Math.round(Math.max(-MOST_DEG, Math.min(MOST_DEG, deg)));
  return { azimuth_deg: limit(azimuth_deg), elevation_deg: limit(elevation_deg) };
}

function setTarget(direction) {
  for (const name in fields) fields[name].value = direction[name];
}

function moveCursor(direction) {
  if (!direction) return cursor.replaceChildren();
  const { azimuth_deg, elevation_deg } = direction;
  const angles = projection.hasMap || elevation_deg ? [azimuth_deg, elevation_deg] : [azimuth_deg];
  cursor.replaceChildren(...marker(direction, angles.map(degrees).join(", "), 4));
}

function marker(direction, text, radius, reach = 1) {
  const [x, y] = projection.point(direction);
  const [tagX, tagY] = projection.point(direction, reach);
  return [
    svg("path", { class: "ray", d: text ? projection.ray(direction) : "" }),
    svg("circle", { class: "spot", cx: x, cy: y, r: radius }),
    svg("text", { class: "tag", x: tagX, y: tagY - radius - 7 }, text),
  ];
}

function caption({ peak, equal_lobe, is_pitch_known, directions }, surface) {
  if (surface.state !== "ready") return "The board is not ready, so its beam is not known.";
  if (peak.db === null) return "The surface reflects nothing.";
  const where = (lobe) =>
    `${degrees(lobe.azimuth_deg)} azimuth, ${degrees(lobe.elevation_deg)} elevation`;
  const sentences = [`Strongest at ${where(peak)}: ${number(-peak.db)} dB below a perfect beam.`];
  if (equal_lobe) sentences.push(`As strong at ${where(equal_lobe)}.`);
  if (Math.abs(peak.elevation_deg) > 60) sentences.push("The plot ends at ±60° of elevation.");
  if (directions.some((path) => path.mirror && path.mirror.azimuth_deg !== null)) {
    sentences.push("Rings: a path and its mirror image, which one-bit elements cannot tell apart.");
  }
  if (!is_pitch_known) sentences.push("Assumes λ/2 pitch.");
  return sentences.join(" ");
}
