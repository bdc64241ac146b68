// Requests to the server, and the token that they carry.

import { load, store } from "./storage.js";

/** The server's answer was no. Any other error means that there was no answer. */
export class Refusal extends Error {
  constructor(code, cause) {
    super(cause);
    this.needsToken = code === 401;
  }
}

export const hasToken = () => load("token") !== "";

/** Keep a token for all tabs if the server takes it. If not, throw, and keep the one before. */
export async function offerToken(text) {
  // A header cannot carry what else a paste may bring along.
  const token = text
    .split("token=")
    .pop()
    .replace(/[^\w-]/g, "");
  await request("token", { method: "POST", token });
  store("token", token);
}

/** Take the token out of the link, so that it is in no bookmark and on no projector. */
export function tokenInLink() {
  const { hash } = location;
  if (!hash.startsWith("#token=")) return null;
  history.replaceState(null, "", location.pathname);
  return hash;
}

export async function request(path, { headers, token = load("token"), ...options } = {}) {
  const response = await fetch(`api/${path}`, {
    ...options,
    headers: { ...headers, Authorization: `Bearer ${token}` },
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  throw new Refusal(response.status, answer.error);
}

export function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return request(path, { method: "POST", headers, body: JSON.stringify(body) });
}
