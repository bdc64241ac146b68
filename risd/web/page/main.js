// Ask for a view, draw it, and ask again.

import { Refusal, request } from "./api.js";
import { showBeam, wantsMap } from "./beam.js";
import { byId } from "./dom.js";
import { History } from "./history.js";
import { askForToken, connectTokenForm } from "./notice.js";
import { showPaths } from "./paths.js";
import { connectControls, showControls, sourceOf } from "./steering.js";
import { showHeadline, showSummary } from "./summary.js";
import { chosenSurface, showSurfaces } from "./surfaces.js";
import { showTraces } from "./traces.js";
import { showUsers } from "./users.js";

// The server answers within the two seconds that it gives the daemon.
const TIMEOUT_MS = 5000;
const STALE_MS = 1500;
const RETRY_MS = 1000;
const RECOVERY = "This page goes on by itself when it is back.";

const history = new History();
let staleTimer;

/** What is not renewed soon fades, and what is known to be old is hidden. */
function setLive(isLive) {
  clearTimeout(staleTimer);
  document.body.classList.remove("stale");
  if (isLive) staleTimer = setTimeout(() => document.body.classList.add("stale"), STALE_MS);
  byId("live").hidden = byId("toolbar").hidden = byId("lowest").hidden = !isLive;
}

function show(view) {
  history.add(view);
  setLive(view.status !== null);
  if (view.status === null) {
    showHeadline("bad", "away", "The daemon is away", `Cause: ${view.away}. ${RECOVERY}`);
    return;
  }
  showSurfaces(view.status);
  showSummary(view.status, history);
  showControls(view);
  showUsers(view, history);
  showPaths(view.status, view.beam, history);
  showTraces(view.status);
  showBeam(view.beam, view.status, history);
}

function showFailure(error) {
  setLive(false);
  if (error.needsToken) {
    askForToken();
    showHeadline("warn", "locked", "This page needs its token", "");
  } else {
    const cause = error instanceof Refusal ? error.message : "Check it, and the SSH tunnel if any";
    showHeadline("bad", "away", "risd web does not answer", `${cause}. ${RECOVERY}`);
  }
}

async function nextView() {
  const surface = chosenSurface() ?? "";
  const query = { after: history.now, surface, from: sourceOf(surface), map: wantsMap() };
  // The first answer brings all the history, which takes a slow link longer.
  const signal = AbortSignal.timeout(history.now ? TIMEOUT_MS : 6 * TIMEOUT_MS);
  return (await request(`view?${new URLSearchParams(query)}`, { signal })).json();
}

async function follow() {
  for (;;) {
    // A page that nobody sees asks for nothing.
    await new Promise(requestAnimationFrame);
    try {
      show(await nextView());
    } catch (error) {
      if (!(error instanceof Refusal)) console.warn(error);
      showFailure(error);
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
  }
}

connectControls();
await connectTokenForm();
follow();
