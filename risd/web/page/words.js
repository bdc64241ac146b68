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

export const shortened = (text, most) =>
  text.length > most ? `${text.slice(0, most - 1)}…` : text;

export const userNoun = (status) => (status.mode === "csi" ? "user" : "receiver");
