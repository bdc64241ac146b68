// The tracker: whether it steers and why, and each user's paths over the chosen surface.

import { byId, html, keepChildren, setText } from "./dom.js";
import { capital, degrees, number, signed, userName } from "./words.js";

export function showPaths({ tracking, surfaces, mode_info, users }, beam, history) {
  byId("tracking").hidden = !tracking;
  if (!tracking) return;
  setText(byId("tracking-title"), surfaces.length > 1 ? `Paths over ${beam.surface}` : "Paths");
  setText(byId("tracking-state"), tracking.steering ? "Steering" : "Holding");
  setText(byId("tracking-reason"), capital(tracking.reason));

  const keys = [...history.latest.users.keys()];
  const make = () =>
    html("tr", {}, html("th", { scope: "row" }, html("bdi")), html("td"), html("td"));
  byId("paths-table").hidden = !keys.length;
  keepChildren(byId("paths"), keys, make).forEach((row, place) => {
    const paths = (beam.directions ?? []).filter(({ receiver }) => receiver === place);
    const user = tracking.users.find(({ id }) => id === users[place].id);
    setText(row.querySelector("bdi"), userName(keys[place], mode_info.noun));
    setText(row.cells[1], paths.map(described).join("\n") || "none found");
    setText(row.cells[2], `${number(user?.forecast_error_db, 0)} dB`);
  });
}

function described({ azimuth_deg, doppler_hz, share }) {
  const angle = azimuth_deg === null ? "–" : degrees(azimuth_deg);
  return `${angle}, ${signed(Math.round(doppler_hz), 0)} Hz, ${number(100 * share, 0)}%`;
}
