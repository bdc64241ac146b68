// The controls that change something.

import { post, request } from "./api.js";
import { onAim, target } from "./beam.js";
import { byId, html, keepChildren, setText } from "./dom.js";
import { attempt } from "./notice.js";
import { load, store } from "./storage.js";
import { chosenSurface } from "./surfaces.js";
import { offers, shortened } from "./words.js";

let status;
/** The solver that is chosen in the menu but not yet applied, and the daemon's at that time. */
let choice = null;
let listedVersion;

/** Where a surface's transmitter is, if that was typed in. */
export const sourceOf = (name) => load(`source-${name}`);

export function showControls(view) {
  status = view.status;
  const { name, pinned } = chosen();
  const suffix = status.surfaces.length > 1 ? ` ${name}` : " this pattern";
  setText(byId("pause"), status.paused ? "Resume" : "Pause");
  setText(byId("pin"), (pinned ? "Unpin" : "Pin") + suffix);
  byId("pause").classList.toggle("engaged", status.paused);
  byId("pin").classList.toggle("engaged", pinned);
  byId("sound").hidden = !offers(status, "rounds");
  showSolver();
  showCodebook(view.codebook);
  byId("source").placeholder = view.source;
  if (document.activeElement !== byId("source")) byId("source").value = sourceOf(name);
}

export function connectControls() {
  const on = (id, kind, act) =>
    byId(id).addEventListener(kind, (event) => {
      event.preventDefault();
      act(byId(id));
    });
  on("pause", "click", (near) => command(near, status.paused ? "resume" : "pause"));
  on("sound", "click", (near) => command(near, "sound"));
  on("pin", "click", (near) =>
    command(near, chosen().pinned ? "unpin" : "pin", { surface: chosenSurface() }),
  );
  on("pick", "submit", (near) =>
    command(near, "pick", { surface: chosenSurface(), id: byId("entry").value }),
  );
  // A closed menu changes with each arrow key, so a change alone applies nothing.
  on("solver", "change", ({ value }) => {
    choice = { name: value, before: status.solver };
    showSolver();
  });
  on("solver-form", "submit", async (near) => {
    await command(near, "solver", { name: byId("solver").value });
    choice = null;
  });
  const keepSource = () => store(`source-${chosenSurface()}`, byId("source").value.trim());
  on("source", "change", keepSource);
  on("source-form", "submit", keepSource);
  on("aim", "submit", aim);
  onAim(aim);
  on("save", "click", (near) => attempt(near, download));
  on("load", "click", () => byId("codebook").click());
  on("codebook", "change", (near) => attempt(near, sendCodebook));
}

const chosen = () => status.surfaces.find(({ name }) => name === chosenSurface());

const command = (near, path, body) =>
  attempt(near, async () => (await (await post(path, body)).json()).done);

function showSolver() {
  const menu = byId("solver");
  byId("solver-form").hidden = !offers(status, "solver");
  const isOff = (name) => status.solvers_off.includes(name);
  const names = [...new Set([...status.solvers, status.solver])].sort(
    (a, b) => isOff(a) - isOff(b),
  );
  const make = (name) =>
    html("option", { value: name }, name + (isOff(name) ? " (surfaces off)" : ""));
  keepChildren(menu, names, make);
  if (choice && (choice.name === status.solver || choice.before !== status.solver)) choice = null;
  if (menu.value !== (choice?.name ?? status.solver)) menu.value = choice?.name ?? status.solver;
  byId("use-solver").hidden = !choice;
}

function showCodebook({ version, showing, fault }) {
  const onSurface = showing === null ? "" : `On the surface: entry ${showing}`;
  setText(byId("entry-note"), fault || onSurface);
  if (version === listedVersion) return;
  listedVersion = version;
  // Until the new list has come, the old names must not be picked.
  byId("pick").hidden = true;
  if (!fault) listCodebook(version).catch(() => (listedVersion = undefined));
}

async function listCodebook(version) {
  const entries = await (await request("codebook")).json();
  if (version !== listedVersion) return;
  const options = document.createDocumentFragment();
  const ids = shortened(
    entries.map(({ id }) => id),
    32,
  );
  entries.forEach(({ id, description }, i) =>
    options.append(html("option", { value: id }, ids[i] + (description && `: ${description}`))),
  );
  byId("entry").replaceChildren(options);
  byId("pick").hidden = !entries.length;
}

async function sendCodebook() {
  const [file] = byId("codebook").files;
  const body = await file.arrayBuffer();
  byId("codebook").value = "";
  return (await (await request("codebook", { method: "PUT", body })).json()).done;
}

function aim() {
  const surface = chosenSurface();
  return command(byId("aim"), "aim", { surface, ...target(), source: sourceOf(surface) || null });
}

async function download() {
  const link = html("a", { download: "channel.npz" });
  link.href = URL.createObjectURL(await (await post("save")).blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  return "saved channel.npz";
}
