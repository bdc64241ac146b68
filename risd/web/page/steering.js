// The controls, and what the server says to each.

import { Refusal, post, request, setToken } from "./api.js";
import { onAim, target } from "./beam.js";
import { byId, html, keepChildren, setText } from "./dom.js";
import { chosenSurface } from "./surfaces.js";
import { capital, shortened } from "./words.js";

const NOTICE_MS = { done: 3000, refused: 10000 };

/** Surface name → where its transmitter is, if that was typed in. */
const sources = new Map();
let status;
let codebookFor;
let noticeTimer;

export const sourceOf = (name) => sources.get(name) ?? "";

export function showControls(view) {
  status = view.status;
  const { name, pinned } = chosen();
  const suffix = status.surfaces.length > 1 ? ` ${shortened(name, 24)}` : " this pattern";
  setText(byId("pause"), status.paused ? "Resume" : "Pause");
  setText(byId("pin"), (pinned ? "Unpin" : "Pin") + suffix);
  byId("pause").classList.toggle("engaged", status.paused);
  byId("pin").classList.toggle("engaged", pinned);
  byId("sound").hidden = !status.learning;

  const solver = byId("solver");
  byId("solver-label").hidden = status.mode === "power";
  keepChildren(solver, status.solvers ?? [status.solver], (each) => html("option", {}, each));
  // Setting it at each view would undo a choice that is being made.
  if (solver.dataset.shown !== status.solver) solver.value = solver.dataset.shown = status.solver;

  const source = byId("source");
  source.placeholder = view.source;
  if (source.dataset.shown !== name) [source.value, source.dataset.shown] = [sourceOf(name), name];
  const cell = `${status.pid} ${status.surfaces.map(({ rows, columns }) => [rows, columns])}`;
  if (codebookFor !== cell) {
    codebookFor = cell;
    listCodebook().catch(tellOf);
  }
}

export function askForToken(isAsked) {
  byId("unlock").hidden = !isAsked;
}

export function connectControls() {
  const on = (id, kind, act) =>
    byId(id).addEventListener(kind, (event) => {
      event.preventDefault();
      act();
    });
  on("pause", "click", () => command(status.paused ? "resume" : "pause"));
  on("sound", "click", () => command("sound"));
  on("pin", "click", () =>
    command(chosen().pinned ? "unpin" : "pin", { surface: chosenSurface() }),
  );
  on("pick", "submit", () =>
    command("pick", { surface: chosenSurface(), id: byId("entry").value }),
  );
  on("solver", "change", async () => {
    if (!(await command("solver", { name: byId("solver").value })))
      delete byId("solver").dataset.shown;
  });
  on("source", "change", () => sources.set(chosenSurface(), byId("source").value.trim()));
  on("aim", "submit", aim);
  onAim(aim);
  on("save", "click", () => attempt(download));
  on("load", "click", () => byId("codebook").click());
  on("codebook", "change", () => attempt(sendCodebook));
  on("unlock", "submit", () => {
    setToken(byId("token").value);
    byId("unlock").reset();
    askForToken(false);
  });
}

const chosen = () => status.surfaces.find(({ name }) => name === chosenSurface());

const command = (path, body) => attempt(async () => (await (await post(path, body)).json()).done);

function aim() {
  const surface = chosenSurface();
  // The first time, the server loads its solvers.
  notify("aiming…");
  return command("aim", { surface, ...target(), source: sourceOf(surface) || null });
}

async function download() {
  const link = html("a", { download: "channel.npz" });
  link.href = URL.createObjectURL(await (await post("save")).blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  return "saved channel.npz";
}

async function sendCodebook() {
  const [file] = byId("codebook").files;
  const body = await file.arrayBuffer();
  byId("codebook").value = "";
  const { done } = await (await request("codebook", { method: "PUT", body })).json();
  await listCodebook();
  return done;
}

async function listCodebook() {
  const entries = await (await request("codebook")).json();
  const options = document.createDocumentFragment();
  for (const { id, description } of entries) {
    options.append(html("option", { value: id }, description ? `${id}: ${description}` : id));
  }
  byId("entry").replaceChildren(options);
  byId("pick").hidden = !entries.length;
}

/** Tell what `act` returns, or why it failed. Return whether it worked. */
async function attempt(act) {
  try {
    notify(await act(), NOTICE_MS.done);
    return true;
  } catch (error) {
    tellOf(error);
    return false;
  }
}

function tellOf(error) {
  if (error.needsToken) {
    askForToken(true);
    byId("token").focus();
    notify("steering needs the token: paste it above, and try again", NOTICE_MS.refused, "bad");
  } else {
    const cause = error instanceof Refusal ? error.message : "risd web did not answer";
    notify(cause, NOTICE_MS.refused, "bad");
  }
}

function notify(text, lifetime, level = "") {
  const notice = byId("notice");
  notice.className = level;
  notice.textContent = level ? text : capital(text);
  clearTimeout(noticeTimer);
  if (lifetime) noticeTimer = setTimeout(() => notice.replaceChildren(), lifetime);
}
