// What the daemon is doing, in words: the headline, the round, the forecast and the warnings.

import { drawChart } from "./chart.js";
import { byId, html, keepChildren, setText } from "./dom.js";
import { capital, count, duration, number, shortened, signed, userNoun } from "./words.js";

const SILENT_S = 10;
const MODES = {
  csi: "From channel reports",
  sounding: "From end-to-end estimates",
  power: "From received power alone",
};
const SUBJECTS = {
  source: "The source",
  message_rejected: "A message was rejected",
  link: "A publisher’s link",
  solver_failed: "The solver failed",
  reload_refused: "The reload was refused",
};
// The log gives these states no cause, because the state says it all to those who know it.
const CURES = {
  holdover:
    "nothing new has come, so the surfaces keep their patterns; check the radio or receiver",
  fallback: "nothing has come for long, so the surfaces took control.fallback; check the publisher",
};

export function showHeadline(level, state, headline, subline) {
  byId("state").className = `badge ${level}`;
  setText(byId("state"), state);
  setText(byId("headline"), headline);
  setText(byId("subline"), subline);
}

export function showSummary(status, history) {
  const { surfaces, timing } = status;
  const down = surfaces.filter((surface) => surface.state !== "ready");
  const [level, state, doing] = activity(status);
  const elements = surfaces.reduce((sum, { rows, columns }) => sum + rows * columns, 0);
  const facts = [MODES[status.mode], count(elements, "element")];
  if (timing?.decisions_per_s >= 1) {
    const pace = count(Math.round(timing.decisions_per_s), "decision");
    facts.push(`${pace} a second, each in ${duration(timing.latency_us.median / 1e6)}`);
  }
  const lost =
    down.length === 1
      ? `${shortened(down[0].name, 24)} is ${down[0].state}`
      : `${down.length} boards are down`;
  const headline = down.length ? `${doing}, but ${lost}` : doing;
  showHeadline(
    down.length ? "bad" : level,
    down.length ? "board down" : state,
    headline,
    facts.join(" · "),
  );
  showRound(status.learning);
  showForecast(history);
  showWarnings(status);
}

function activity(status) {
  const { learning, source, surfaces, users = [] } = status;
  const whom = users.length > 1 ? count(users.length, userNoun(status)) : `the ${userNoun(status)}`;
  if (status.paused) return ["warn", "paused", "Paused: every surface keeps its pattern"];
  if (surfaces.every((surface) => surface.pinned))
    return ["warn", "pinned", "Holding a pinned pattern"];
  if (learning?.probing && surfaces.some((surface) => surface.pinned)) {
    return ["warn", "pinned", "The round waits until no surface is pinned"];
  }
  if (source.age_s === null) {
    return ["warn", "waiting", `Waiting for the first ${learning ? "measurement" : "report"}`];
  }
  if (learning?.probing && source.age_s > SILENT_S) {
    return ["warn", "waiting", `No measurement for ${duration(source.age_s)}`];
  }
  if (learning?.probing) return ["good", "live", `Trying patterns to find ${whom}`];
  // Receivers may be slow, or rest once a pattern is found.
  if (learning?.following && source.age_s <= SILENT_S) {
    return ["good", "live", `Following ${whom} with the beam`];
  }
  if (learning) return ["good", "live", `Holding the best pattern for ${whom}`];
  if (source.state !== "tracking") {
    const level = source.state === "holdover" ? "warn" : "bad";
    return [level, source.state, `No usable report for ${duration(source.age_s)}`];
  }
  return ["good", "live", `Steering ${count(surfaces.length, "surface")} for ${whom}`];
}

function showRound(learning) {
  byId("round").hidden = !learning;
  if (!learning) return;
  const { probing, probes_done, probes_planned, rounds, gain_db, held_out_error_db } = learning;
  const progress = probing
    ? `Round ${rounds + 1}: probe ${probes_done} of at most ${probes_planned}`
    : `Round ${rounds} took ${count(probes_done, "probe")}`;
  setText(byId("round-note"), progress);
  byId("progress").value = probing ? probes_done / (probes_planned || 1) : 1;

  const facts = {};
  if (gain_db.length) {
    const ends = new Set([Math.min(...gain_db), Math.max(...gain_db)].map((gain) => signed(gain)));
    facts["Over a random pattern"] = `${[...ends].join(" to ")} dB`;
  }
  if (held_out_error_db !== null) facts["Error of the fit"] = `${number(held_out_error_db)} dB`;
  for (const kind of ["column", "element"]) {
    const suspects = Object.values(learning[`suspect_${kind}s`]).flat().length;
    if (suspects) facts[`${capital(kind)}s that seem dead`] = String(suspects);
  }
  const make = (name) => html("div", {}, html("dt", {}, name), html("dd"));
  for (const fact of keepChildren(byId("round-facts"), Object.keys(facts), make)) {
    setText(fact.lastChild, facts[fact.dataset.key]);
  }
}

function showForecast(history) {
  byId("forecast").hidden = history.samples.every((sample) => sample.forecast === null);
  if (byId("forecast").hidden) return;
  const lines = [
    { points: history.series((sample) => sample.hold), style: "rival" },
    { points: history.series((sample) => sample.forecast), style: "hue-0" },
  ];
  drawChart(byId("forecast-chart"), lines, { span: history.span, least: 10 });
  setText(byId("forecast-now"), `${number(history.latest.forecast)} dB`);
}

function showWarnings({ warnings = [], learning }) {
  const isOver = ({ over, event }) => over || (event === "measurements" && !learning?.warning);
  const shown = warnings.toSorted((a, b) => isOver(a) - isOver(b));
  const make = () => html("li", {}, html("bdi"), html("span", { class: "quiet" }), html("p"));
  const items = keepChildren(
    byId("warnings"),
    shown.map((w) => `${w.event} ${w.subject}`),
    make,
  );
  shown.forEach((warning, i) => {
    const { event, subject, state, cause, level, age_s } = warning;
    const [title, age, text] = items[i].children;
    const about = [SUBJECTS[event] ?? capital(event), event in SUBJECTS ? "" : subject].join(" ");
    const isGrave = level === "error" || (event === "board" && state);
    items[i].className = isOver(warning) ? "over" : isGrave ? "bad" : "warn";
    title.className = "badge";
    setText(title, about.trim() + (state ? `: ${state}` : ""));
    const when = age_s < 5 ? "just now" : `${duration(age_s)} ago`;
    setText(age, isOver(warning) ? `${when}, over` : when);
    setText(text, cause ?? CURES[state] ?? "");
    text.hidden = isOver(warning) && !cause;
  });
  byId("no-warnings").hidden = shown.length > 0;
}
