// The chart of rate or received power, and a tile for each user.

import { drawChart, extent, sparkline } from "./chart.js";
import { byId, choiceIn, html, keepChildren, setText, svg } from "./dom.js";
import { userName } from "./history.js";
import { number, userNoun } from "./words.js";

const ALL = "all";
// So many users get a colour and a line each. For more, the chart shows one figure of them all.
const MOST_LINES = 4;
const QUANTITIES = {
  rate: { title: "Rate", unit: "bit/s/Hz", digits: 2, fromZero: true, least: 1, whole: "sum" },
  power: { title: "Received power", unit: "dB", digits: 1, least: 10, whole: "median" },
};

export function showUsers(status, history) {
  const { latest, span } = history;
  const hasBoth = status.mode === "sounding";
  byId("quantity").hidden = !hasBoth;
  const name = hasBoth ? choiceIn(byId("quantity")) : status.mode === "csi" ? "rate" : "power";
  const quantity = QUANTITIES[name];
  const keys = [...latest.users.keys()];
  const isFew = keys.length <= MOST_LINES && (name === "power" || keys.length === 1);
  const label = (key) => (key === ALL ? `all ${keys.length}` : userName(key, userNoun(status)));
  const style = (key) => `hue-${isFew ? Math.max(0, keys.indexOf(key)) : 0}`;
  const read = (key) => (sample) =>
    key === ALL ? whole(sample[name], name) : sample[name][sample.users.get(key)];

  const list = byId("users");
  // A lone user needs no tile.
  const tiles = keepChildren(list, keys.length > 1 ? [ALL, ...keys] : [], makeTile);
  if (tiles.length && !choiceIn(list)) tiles[0].control.checked = true;
  list.hidden = !tiles.length;
  const chosen = choiceIn(list) ?? keys[0] ?? ALL;

  // All users' tiles share a scale, so that they can be compared.
  const range = extent(history.samples.flatMap((sample) => limits(sample[name])));
  const view = list.getBoundingClientRect();
  const isSeen = tiles.map((tile) => {
    const box = tile.getBoundingClientRect();
    return box.bottom > view.top - 60 && box.top < view.bottom + 60;
  });
  tiles.forEach((tile, i) => {
    const key = tile.dataset.key;
    tile.className = `user ${key === ALL ? "rival" : style(key)}`;
    tile.title = label(key);
    setText(tile.querySelector(".name"), label(key));
    setText(
      tile.querySelector(".value"),
      number(read(key)(latest), key === ALL ? 1 : quantity.digits),
    );
    if (isSeen[i]) {
      const points = history.series(read(key));
      const scale = key === ALL ? extent(points.map(([, value]) => value)) : range;
      const d = sparkline(points, span, quantity.fromZero ? [0, scale[1]] : scale);
      tile.querySelector("path").setAttribute("d", d);
    }
  });

  const drawn = chosen === ALL && isFew ? keys : [chosen];
  const lines = drawn.map((key) => ({ points: history.series(read(key)), style: style(key) }));
  const shaded = history.series((sample) => sample.probing);
  drawChart(byId("chart"), lines, { ...quantity, span, shaded });

  const whose = chosen === ALL ? `The ${quantity.whole} of ${label(ALL)}` : `Of ${label(chosen)}`;
  const notes = [keys.length ? whose : "Nothing has been heard yet"];
  if (shaded.some(([, isProbing]) => isProbing)) notes.push("shaded while probing");
  const now = read(chosen)(latest);
  setText(byId("chart-title"), quantity.title);
  setText(byId("chart-note"), notes.join(", "));
  setText(byId("chart-now"), `${number(now, quantity.digits)} ${quantity.unit}`);
}

function limits(values) {
  return values.some((value) => value !== null) ? extent(values) : [];
}

function whole(values, name) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return null;
  if (name === "rate") return known.reduce((sum, value) => sum + value);
  known.sort((a, b) => a - b);
  return (known[(known.length - 1) >> 1] + known[known.length >> 1]) / 2;
}

function makeTile(key) {
  const box = { viewBox: "0 0 100 20", preserveAspectRatio: "none", "aria-hidden": true };
  return html(
    "label",
    {},
    html("input", { type: "radio", name: "user", value: key }),
    html("bdi", { class: "name" }),
    html("span", { class: "value" }),
    svg("svg", box, svg("path", { class: "trace" })),
  );
}
