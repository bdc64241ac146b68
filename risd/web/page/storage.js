// Settings that outlast a reload of the page, and that all its tabs share.

const fallback = new Map();

export function load(key) {
  try {
    return localStorage.getItem(`risd-${key}`) ?? fallback.get(key) ?? "";
  } catch {
    return fallback.get(key) ?? "";
  }
}

export function store(key, value) {
  try {
    localStorage.setItem(`risd-${key}`, value);
  } catch {
    // Storage is switched off or full, so the value lasts as long as the page.
    fallback.set(key, value);
  }
}

/** Call `act` when another tab stores this key. */
export function onStored(key, act) {
  addEventListener("storage", (event) => event.key === `risd-${key}` && act());
}
