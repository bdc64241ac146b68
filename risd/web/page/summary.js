// What the daemon says that it is doing: the headline, the round, the forecast and the warnings.

import { drawChart } from "./chart.js";
import { byId, html, keepChildren, setText } from "./dom.js";
import { capital, count, duration, number, offers, signed } from "./words.js";

// After this long without a usable message, the page says how long it has been.
const SILENT_S = 3;
const SUBJECTS = {
  source: "The source",
  message_rejected: "Messages rejected",
  link: "A publisher’s link",
  solver_failed: "The solver failed",
  reload_refused: "The reload was refused",
};

export function showHeadline(level, state, headline, subline) {
  byId("state").className = `badge ${level}`;
  setText(byId("state"), state);
  setText(byId("headline"), headline);
  setText(byId("subline"), subline);
}

export function showSummary(status, history) {
  const { activity, surfaces, timing, source, plugins } = status;
  const elements = surfaces.reduce((sum, { rows, columns }) => sum + rows * columns, 0);
  const facts = [status.mode_info.summary, count(elements, "element")];
  for (const [kind, name] of Object.entries(plugins)) facts.push(`${kind} ${name} (plug-in)`);
  if (source.age_s > SILENT_S) facts.push(`last usable message ${duration(source.age_s)} ago`);
  else if (timing?.decisions_per_s >= 1) {
    const pace = count(Math.round(timing.decisions_per_s), "decision");
    facts.push(`${pace} a second, each in ${duration(timing.latency_us.median / 1e6)}`);
  }
  const state = activity.state.replaceAll("-", " ");
  showHeadline(activity.level, state, capital(activity.text), facts.join(" · "));
  showRound(status);
  showForecast(history);
  showWarnings(status.warnings);
}

function showRound(status) {
  const { learning } = status;
  byId("round").hidden = !learning || !offers(status, "rounds");
  if (byId("round").hidden) return;
  const { probing, probes_done, probes_planned, rounds, gain_db, held_out_error_db } = learning;
  // A round ends when its fit is good enough, so how much of it is left is not known.
  let progress = `Round ${rounds + 1}: ${count(probes_done, "probe")} so far`;
  if (!probing) progress = `Round ${rounds} took ${count(probes_done, "probe")}`;
  else if (status.paused) progress += ". It waits until you resume";
  else if (status.surfaces.some(({ pinned }) => pinned)) progress += ". It waits until you unpin";
  else if (probes_planned) progress += `, and ${number(probes_planned, 0)} at most`;
  setText(byId("round-note"), progress);

  const facts = {};
  const gains = gain_db.filter((gain) => gain !== null);
  if (gains.length) {
    const ends = new Set([Math.min(...gains), Math.max(...gains)].map((gain) => signed(gain)));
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
  const has = (key) => history.samples.some((sample) => sample[key] !== null);
  byId("forecast").hidden = !has("forecast");
  if (byId("forecast").hidden) return;
  byId("hold-key").hidden = !has("hold");
  const lines = [
    { points: history.series((sample) => sample.hold), style: "reference" },
    { points: history.series((sample) => sample.forecast), style: "hue-0" },
  ];
  drawChart(byId("forecast-chart"), lines, { span: history.span, least: 10 });
  setText(byId("forecast-now"), `${number(history.latest.forecast)} dB`);
}

function showWarnings(warnings) {
  const shown = warnings.toSorted((a, b) => a.over - b.over);
  const make = () => html("li", {}, html("bdi"), html("span", { class: "quiet" }), html("p"));
  const items = keepChildren(
    byId("warnings"),
    shown.map((w) => `${w.event} ${w.subject}`),
    make,
  );
  shown.forEach(({ event, subject, state, cause, level, age_s, over, traceback }, i) => {
    const [title, age, text] = items[i].children;
    const kind = event === "board_trouble" ? "Board" : capital(event.replaceAll("_", " "));
    const about = SUBJECTS[event] ?? `${kind} ${subject ?? ""}`;
    const isGrave = level === "error" || (event === "board" && state);
    items[i].className = over ? "over" : isGrave ? "bad" : "warn";
    title.className = "badge";
    setText(title, about.trim() + (state ? `: ${state}` : ""));
    const when = age_s < 5 ? "just now" : `${duration(age_s)} ago`;
    setText(age, over ? `${when}, over` : when);
    setText(text, [cause ?? "", ...(traceback ?? [])].join("\n"));
    text.hidden = !cause;
  });
  byId("no-warnings").hidden = shown.length > 0;
}
