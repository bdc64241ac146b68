// The chart of rate or received power, and a tile for each user.

import { drawChart, extent, sparkline } from "./chart.js";
import { byId, choiceIn, html, keepChildren, setText, svg } from "./dom.js";
import { duration, number, offers, userKey, userName } from "./words.js";

const ALL = "all";
// So many users get a colour and a line each. For more, the chart shows one figure of them all.
const MOST_LINES = 4;
const MOST_LOST = 24;
// The lowest user is chosen by its mean over this long, so that the mark does not flicker.
const LOWEST_OVER_S = 3;
const QUANTITIES = {
  rate: { title: "Rate", unit: "bit/s/Hz", digits: 2, fromZero: true, least: 1, whole: "sum" },
  power: { title: "Received power", unit: "dB", digits: 1, least: 10, whole: "median" },
};

export function showUsers({ status, lost }, history) {
  const { latest, span } = history;
  const hasBoth = offers(status, "rates") && offers(status, "power");
  byId("quantity").hidden = !hasBoth;
  const name = hasBoth ? choiceIn(byId("quantity")) : offers(status, "rates") ? "rate" : "power";
  const quantity = QUANTITIES[name];
  const keys = [...latest.users.keys()];
  /** Key → the seconds since that user was last reported. */
  const gone = new Map(lost.slice(0, MOST_LOST).map(([id, age]) => [userKey(...id), age]));
  for (const key of keys) gone.delete(key);
  const isFew = keys.length <= MOST_LINES && (name === "power" || keys.length === 1);
  const label = (key) =>
    key === ALL ? `all ${keys.length || ""}`.trim() : userName(key, status.mode_info.noun);
  const style = (key) => `hue-${isFew ? Math.max(0, keys.indexOf(key)) : 0}`;
  const read = (key) => (sample) =>
    key === ALL ? whole(sample[name], name) : sample[name][sample.users.get(key)];
  const [lowest, least] = lowestOf(keys, read, history);
  const figure = `${number(least, quantity.digits)} ${quantity.unit}`;
  setText(byId("lowest"), lowest ? `Lowest: ${label(lowest)}, ${figure}` : "");

  const list = byId("users");
  // A lone user needs no tile.
  const isLone = keys.length <= 1 && !gone.size;
  const tiles = keepChildren(list, isLone ? [] : [ALL, ...keys, ...gone.keys()], makeTile);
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
    tile.className = `user ${key === ALL || gone.has(key) ? "reference" : style(key)}`;
    const mark = gone.has(key) ? `gone ${duration(gone.get(key))}` : key === lowest ? "lowest" : "";
    setText(tile.querySelector(".name"), label(key));
    setText(tile.querySelector(".mark"), mark);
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

  const drawn = chosen === ALL && isFew && keys.length ? keys : [chosen];
  const lines = drawn.map((key) => ({ points: history.series(read(key)), style: style(key) }));
  const shaded = history.series((sample) => sample.probing);
  drawChart(byId("chart"), lines, { ...quantity, span, shaded });

  let whose = chosen === ALL ? `The ${quantity.whole} of ${label(ALL)}` : `Of ${label(chosen)}`;
  if (chosen === ALL && !keys.length) {
    const { age_s } = status.source;
    whose = age_s === null ? "Nothing has been heard yet" : `No ${status.mode_info.noun} now`;
  }
  const isShaded = shaded.some(([, isProbing]) => isProbing);
  setText(byId("chart-title"), quantity.title);
  setText(byId("chart-note"), whose + (isShaded ? ", shaded while probing or searching" : ""));
  setText(byId("chart-now"), `${number(read(chosen)(latest), quantity.digits)} ${quantity.unit}`);
}

/** Return the key of the user with the lowest recent mean, and that mean. */
function lowestOf(keys, read, history) {
  const recent = history.samples.filter(({ time }) => time > history.now - LOWEST_OVER_S);
  const means = keys
    .filter((key) => read(key)(history.latest) !== null)
    .map((key) => {
      const values = recent.map(read(key)).filter((value) => value != null);
      return [key, sum(values) / values.length];
    });
  return means.length > 1 ? means.reduce((a, b) => (b[1] < a[1] ? b : a)) : [];
}

const sum = (values) => values.reduce((total, value) => total + value, 0);

function limits(values) {
  return values.some((value) => value !== null) ? extent(values) : [];
}

function whole(values, name) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return null;
  if (name === "rate") return sum(known);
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
    html("span", { class: "mark" }),
    svg("svg", box, svg("path", { class: "trace" })),
  );
}
