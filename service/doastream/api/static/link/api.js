// Requests to the service. URLs never hold the token, and are relative, so a proxy may mount the page anywhere.

const TOKEN_KEY = "doastream.token";
let token = "";
try {
  token = sessionStorage.getItem(TOKEN_KEY) ?? "";
} catch {
  // Storage is forbidden: the token then lasts until the page is reloaded.
}

export class Refusal extends Error {
  constructor(status, detail) {
    super(typeof detail === "string" ? detail : `the service answered ${status}`);
    this.status = status;
    this.explained = typeof detail === "string"; // A proxy's own errors are not.
  }
}

export const hasToken = () => token !== "";

export function setToken(text) {
  token = text;
  try {
    sessionStorage.setItem(TOKEN_KEY, text);
  } catch {
    // As above.
  }
}

// Headers and btoa take one character for each byte.
const tokenBytes = () => String.fromCharCode(...new TextEncoder().encode(token));

async function respond(path, timeoutMs, options = {}) {
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${tokenBytes()}` }) };
  const signal = options.signal ?? AbortSignal.timeout(timeoutMs);
  const response = await fetch(path, { ...options, headers, signal, cache: "no-store" });
  if (response.ok) return response;
  const body = await response.json().catch(() => null);
  throw new Refusal(response.status, body?.detail);
}

const request = async (...asked) => (await respond(...asked)).json();

export const download = async (path, timeoutMs = 10_000) => (await respond(path, timeoutMs)).blob();

export const stream = async (path, signal) => (await respond(path, null, { signal })).body;

export async function save(path, timeoutMs) {
  const href = URL.createObjectURL(await download(path, timeoutMs));
  Object.assign(document.createElement("a"), { href, download: path.split("?")[0].split("/").at(-1) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const get = (path, timeoutMs = 10_000) => request(path, timeoutMs);

export const patchConfig = (changes) =>
  request("config", 60_000, {
    method: "PATCH",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(changes),
  });

export const order = (method, path) => request(path, 60_000, { method });

/** Why an order failed, for showing. */
export const reasonFor = (error) =>
  error instanceof Refusal && error.explained ? error.message : "the service did not answer";

export function openSocket(path) {
  const url = new URL(path, document.baseURI);
  url.protocol = url.protocol.replace("http", "ws");
  const encoded = btoa(tokenBytes()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  return new WebSocket(url, token ? ["doastream", `bearer.${encoded}`] : []);
}
