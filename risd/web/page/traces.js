// The newest trace of each receiver that has one.

import { drawPlot } from "./chart.js";
import { byId, html, keepChildren, setText, svg } from "./dom.js";
import { duration, number } from "./words.js";

// A trace that is older than this has its age beside it.
const FRESH_S = 3;
const UNITS = { GHz: 1e9, MHz: 1e6, kHz: 1e3, Hz: 0 };

export function showTraces({ receivers }) {
  const traced = receivers.filter(({ trace }) => trace?.frequency_hz.length > 1);
  const names = traced.map(({ name }) => name);
  keepChildren(byId("traces"), names, makeCard).forEach((card, i) => {
    const { trace, age_s } = traced[i];
    const { frequency_hz, power_db, band_hz } = trace;
    const [first, last] = [frequency_hz[0], frequency_hz.at(-1)];
    const unit = Object.keys(UNITS).find((name) => Math.abs(last) >= UNITS[name]);
    const scale = UNITS[unit] || 1;
    const digits = Math.min(
      6,
      Math.max(0, 1 - Math.floor(Math.log10(Math.abs(last - first) / scale))),
    );
    const points = frequency_hz.map((hz, point) => [hz, power_db[point]]);
    drawPlot(card.querySelector("svg"), [{ points, style: "hue-0" }], {
      ends: [first, last === first ? first + 1 : last],
      ticks: [first, (first + last) / 2, last].map((hz) => [hz, number(hz / scale, digits)]),
      bands: band_hz ? [band_hz] : [],
      least: 10,
    });
    const notes = [`dB against ${unit}`];
    if (band_hz) notes.push("its band shaded");
    if (age_s > FRESH_S) notes.push(`${duration(age_s)} old`);
    setText(card.querySelector(".quiet"), notes.join(", "));
  });
}

function makeCard(name) {
  const heading = [
    html("h2", {}, "Trace of ", html("bdi", {}, name)),
    html("p", { class: "quiet" }),
  ];
  return html(
    "section",
    { class: "card" },
    html("div", { class: "heading" }, ...heading),
    svg("svg", { class: "chart", role: "img", "aria-label": `Trace of ${name}` }),
  );
}
