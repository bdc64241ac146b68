// The beam plot: the pattern's beam, the directions that were found, and aiming by mouse or keys.

import { byId, choiceIn, setText, svg } from "./dom.js";
import { userName } from "./history.js";
import { FromAbove, FromTheFront } from "./projections.js";
import { degrees, number, shortened } from "./words.js";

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
  const title = status.surfaces.length > 1 ? `Beam of ${shortened(surface.name, 24)}` : "Beam";
  setText(byId("beam-title"), title);
  setText(byId("beam-caption"), beam.error ?? caption(beam, surface));
  if (beam.error) {
    byId("beam-plot").replaceChildren();
    return;
  }
  const keys = [...history.latest.users.keys()];
  const found = beam.directions.filter((direction) => direction.azimuth_deg !== null);
  // Of each receiver's waves the strongest comes first, and only that one is named.
  const mains = found.filter((each, i) => each.receiver !== found[i - 1]?.receiver);
  const name = ({ receiver }) =>
    shortened(userName(keys[receiver] ?? `#${receiver}`, "receiver"), 16);
  byId("beam-plot").replaceChildren(
    ...projection.draw(beam),
    svg("g", { class: "rival" }, ...marker(beam.source, "transmitter", 5, 0.8)),
    ...found.map((direction) => {
      const isMain = mains.includes(direction);
      const isNamed = isMain && mains.length <= MOST_NAMED;
      const text = isNamed ? `${name(direction)}, ${degrees(direction.azimuth_deg)}` : "";
      return svg("g", { class: "found" }, ...marker(direction, text, isMain ? 7 : 4, 0.92));
    }),
    cursor,
  );
}

/** Call `aim` when a direction is chosen in the plot. */
export function onAim(aim) {
  plot.addEventListener("pointermove", (event) => moveCursor(pointedAt(event)));
  plot.addEventListener("pointerleave", () => cursor.replaceChildren());
  plot.addEventListener("blur", () => cursor.replaceChildren());
  plot.addEventListener("focus", () => plot.matches(":focus-visible") && moveCursor(target()));
  plot.addEventListener("click", (event) => {
    setTarget(pointedAt(event));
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

function pointedAt({ clientX, clientY }) {
  const { left, top } = plot.getBoundingClientRect();
  return inFront({ ...target(), ...projection.direction(clientX - left, clientY - top) });
}

function inFront({ azimuth_deg, elevation_deg }) {
  const limit = (deg) => Math.round(Math.max(-MOST_DEG, Math.min(MOST_DEG, deg)));
  return { azimuth_deg: limit(azimuth_deg), elevation_deg: limit(elevation_deg) };
}

function setTarget(direction) {
  for (const name in fields) fields[name].value = direction[name];
}

function moveCursor(direction) {
  const angles = [direction.azimuth_deg, ...(projection.hasMap ? [direction.elevation_deg] : [])];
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

function caption({ peak, is_pitch_known }, surface) {
  if (surface.state !== "ready") return "The board is not ready, so its beam is not known.";
  if (peak.db === null) return "The surface reflects nothing.";
  const where = `${degrees(peak.azimuth_deg)} azimuth, ${degrees(peak.elevation_deg)} elevation`;
  const guess = is_pitch_known ? "" : " Assumes λ/2 pitch.";
  return `Strongest at ${where}: ${number(-peak.db)} dB below a perfect beam.${guess}`;
}
