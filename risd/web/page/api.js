// Requests to the server, and the token that they carry.

const TOKEN = "risd-token";
let token = "";

/** The server's answer was no. Any other error means that there was no answer. */
export class Refusal extends Error {
  constructor(code, cause) {
    super(cause);
    this.needsToken = code === 401;
  }
}

export function setToken(text) {
  // A header cannot carry what else a paste may bring along.
  token = text
    .split("token=")
    .pop()
    .replace(/[^\w-]/g, "");
  try {
    localStorage.setItem(TOKEN, token);
  } catch {
    // Storage is switched off, so the token lasts as long as the page.
  }
}

/** Take the token out of the link, so that it is in no bookmark and on no projector. */
export function findToken() {
  if (location.hash.startsWith("#token=")) {
    setToken(location.hash);
    history.replaceState(null, "", location.pathname);
    return;
  }
  try {
    token = localStorage.getItem(TOKEN) ?? token;
  } catch {
    // As above.
  }
}

export async function request(path, { headers, ...options } = {}) {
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
