// The outcome of each command, and the form that asks for the token.

import { Refusal, hasToken, offerToken, tokenInLink } from "./api.js";
import { byId, setText } from "./dom.js";
import { onStored } from "./storage.js";
import { capital } from "./words.js";

const NOTICE_MS = { done: 3000, refused: 10000 };
// A command that takes longer than this is shown as pending.
const PENDING_MS = 400;
const WRONG_TOKEN = "That is not the token. Without --token-file, each start has a new one.";

let noticeTimer;

/** Tell what `act` returns, or why it failed, beside the control `near`. */
export async function attempt(near, act) {
  near.closest(".card, header").append(byId("notice"));
  const pending = setTimeout(() => notify("waiting for an answer…"), PENDING_MS);
  try {
    notify(await act(), NOTICE_MS.done);
  } catch (error) {
    if (error.needsToken) {
      notify("");
      askForToken(
        `Nothing was changed: ${hasToken() ? "the token is old" : "that needs the token"}.`,
      );
      byId("token").focus();
    } else notify(causeOf(error), NOTICE_MS.refused, "bad");
  } finally {
    clearTimeout(pending);
  }
}

/** Show the form, with a message if there is one. */
export function askForToken(message) {
  byId("unlock").hidden = false;
  if (message) setText(byId("token-fault"), message);
}

export async function connectTokenForm() {
  byId("unlock").addEventListener("submit", (event) => {
    event.preventDefault();
    useToken(byId("token").value, "the token is right");
  });
  onStored("token", () => closeForm(byId("unlock").hidden ? "" : "another tab gave the token"));
  const useLink = (token = tokenInLink()) => token && useToken(token, "");
  addEventListener("hashchange", () => useLink());
  await useLink();
}

async function useToken(text, success) {
  try {
    await offerToken(text);
    closeForm(success);
  } catch (error) {
    askForToken(error.needsToken ? WRONG_TOKEN : capital(causeOf(error)));
    byId("token").select();
  }
}

function closeForm(message) {
  byId("unlock").hidden = true;
  byId("unlock").reset();
  setText(byId("token-fault"), "");
  document.querySelector("header").append(byId("notice"));
  notify(message, NOTICE_MS.done);
}

const causeOf = (error) => (error instanceof Refusal ? error.message : "risd web did not answer");

function notify(text, lifetime, level = "") {
  const notice = byId("notice");
  notice.className = level;
  notice.textContent = level ? text : capital(text);
  clearTimeout(noticeTimer);
  if (lifetime) noticeTimer = setTimeout(() => notice.replaceChildren(), lifetime);
}
