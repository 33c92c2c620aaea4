// Numbers as text, and text into the page. Nothing here or elsewhere parses markup.

export const NONE = "–";

export const byId = (id) => document.getElementById(id);

/** Leaves unchanged text alone, so that selections last and screen readers stay quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function fixed(value, digits) {
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) ? `−${text}` : text;
}

/** From 0 up to 360, also after rounding. */
export const degrees = (value, digits) => `${(Number(value.toFixed(digits)) % 360).toFixed(digits)}°`;

export const figures = (value, count = 3) => String(Number(value.toPrecision(count)));

export const HERTZ = { MHz: 1e6, kHz: 1e3, Hz: 1 };

export const unitFor = (hz) => Object.keys(HERTZ).find((name) => Math.abs(hz) >= HERTZ[name]) ?? "Hz";

/** With every digit, so that the service reads it back as the same number. */
export const hertz = (hz) => `${figures(hz / HERTZ[unitFor(hz)], 15)} ${unitFor(hz)}`;

export const whole = (value) => Math.round(value).toLocaleString("en");

export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds < 0.01) return `${fixed(1000 * seconds, 1)} ms`;
  if (seconds < 1) return `${fixed(1000 * seconds, 0)} ms`;
  if (seconds < 120) return `${fixed(seconds, seconds < 10 ? 1 : 0)} s`;
  return seconds < 7200 ? `${fixed(seconds / 60, 0)} min` : `${fixed(seconds / 3600, 1)} h`;
}

/** The service's details are clauses. One may start with a flag or an address, which keeps its case. */
export function sentence(clause) {
  if (!clause) return "";
  const raised = clause.replace(/^[a-z](?=[a-z]*:? )/, (letter) => letter.toUpperCase());
  return /[.?!]$/.test(raised) ? raised : `${raised}.`;
}
