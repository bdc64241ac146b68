// Numbers and names as people read them.

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

export function number(value, digits = 1) {
  if (value == null) return "–";
  return (Number(value.toFixed(digits)) + 0).toFixed(digits).replace("-", "−");
}

export const signed = (value, digits) => (value > 0 ? "+" : "") + number(value, digits);

export const degrees = (value) => `${signed(Math.round(value), 0)}°`;

export function duration(seconds) {
  if (seconds < 1e-3) return `${number(seconds * 1e6, 0)} µs`;
  if (seconds < 1) return `${number(seconds * 1e3, seconds < 0.01 ? 1 : 0)} ms`;
  if (seconds < 90) return `${number(seconds, 0)} s`;
  return seconds < 5400 ? `${number(seconds / 60, 0)} min` : `${number(seconds / 3600, 0)} h`;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Return each name with at most `most` characters, cut in the middle, unless two become alike. */
export function shortened(names, most) {
  const half = Math.floor(most / 2);
  const cut = names.map((name) => {
    const letters = [...name];
    if (letters.length <= most) return name;
    return `${letters.slice(0, half - 1).join("")}…${letters.slice(-half).join("")}`;
  });
  return new Set(cut).size < new Set(names).size ? names : cut;
}

/** The user 7 is not the user "7", so a key begins with # for a number and $ for a text. */
export const userKey = (id, isNumber) => (isNumber ? "#" : "$") + id;

/** An id that is empty, or whose spaces would not show, is quoted. */
export function userName(key, noun) {
  const id = key.slice(1);
  if (key[0] === "#") return `${noun} ${id}`;
  return /^$|^\s|\s$|\s\s|[\p{Cc}\p{Cf}]/u.test(id) ? `${noun} ${quoted(id)}` : id;
}

function quoted(id) {
  const escaped = (letter) => `\\u${letter.codePointAt(0).toString(16).padStart(4, "0")}`;
  return `“${id.replaceAll(" ", "␣").replace(/[\s\p{Cc}\p{Cf}]/gu, escaped)}”`;
}

export const offers = (status, feature) => status.mode_info.offers.includes(feature);
