// Keeps the connection to the service, and notices when it dies without saying so.

import { get, openSocket, Refusal } from "./api.js";

const RATE_HZ = 8;
const BAND_RATE_HZ = 20; // A burst is in one radio spectrum only, so none may be skipped.
const POLL_MS = 1000;
const PATIENCE_MS = 3000;
const HANDOVER_MS = 2000; // How long a result stays on show while a new connection is made.
const RETRY_MS = { first: 500, longest: 4000 };

/** The longest that the service lets a result stand before it calls it stale. */
export const resultLifeS = (config) => config.stale_after + (config.update_rate ? 1 / config.update_rate : 0);

export class Link {
  /** The query that picks one signal, or "" for all. It holds from the next `open`. */
  filter = "";
  #listener;
  #session = null;
  #retry;
  #handover;
  #retryMs = RETRY_MS.first;

  /** `listener` has opened(config, array, history, schema), result(body), polled({status, config, noise})
   * and closed(state, detail). */
  constructor(listener) {
    this.#listener = listener;
  }

  async open() {
    if (this.#session?.last) this.#handover = setTimeout(() => this.#listener.closed("connecting", null), HANDOVER_MS);
    this.#end();
    const session = (this.#session = { heardAt: 0, last: null, owed: null, filter: this.filter });
    try {
      // First and alone: a refused WebSocket does not say why, and this does.
      session.config = await get("config", 2 * PATIENCE_MS);
      const rest = await Promise.all([get("array"), get("history?seconds=60"), get("config/schema")]);
      if (session !== this.#session) return;
      this.#listener.opened(session.config, ...rest);
      this.#subscribe(session);
    } catch (error) {
      this.#fail(session, error);
    }
  }

  close(state, detail = null) {
    this.#end();
    clearTimeout(this.#handover);
    this.#listener.closed(state, detail);
  }

  #end() {
    const session = this.#session;
    this.#session = null;
    for (const timer of [this.#retry, session?.poll, session?.expiry]) clearTimeout(timer);
    session?.socket?.close();
  }

  #fail(session, error) {
    if (session !== this.#session) return;
    if (error.status === 401) return this.close("locked");
    const cause = typeof error === "string" ? error : error instanceof Refusal ? error.message : null;
    this.close("lost", cause ?? "the service does not answer");
    this.#retry = setTimeout(() => this.open(), this.#retryMs);
    this.#retryMs = Math.min(2 * this.#retryMs, RETRY_MS.longest);
  }

  #subscribe(session) {
    const { config, filter } = session;
    const rate = config.signals ? BAND_RATE_HZ : RATE_HZ;
    const socket = (session.socket = openSocket(`ws/spectrum?rate=${rate}${filter && `&${filter}`}`));
    this.#expect(session, 2 * PATIENCE_MS);
    socket.onmessage = ({ data }) => {
      try {
        if (session === this.#session) this.#hear(session, JSON.parse(data));
      } catch (error) {
        // Otherwise the last good picture would stay up, marked as live.
        this.#fail(session, "a result could not be shown; reload the page if the service was upgraded");
        throw error;
      }
    };
    socket.onclose = ({ reason }) => {
      const refused = "the WebSocket was refused; check the client limit, the allowed origins and any proxy";
      this.#fail(session, reason || (session.last ? "the service closed the connection" : refused));
    };
  }

  #expect(session, withinMs) {
    // Timers overflow after 24 days, and would fire at once.
    const delayMs = Math.min(withinMs, 2 ** 31 - 1);
    session.expiry = setTimeout(() => this.#fail(session, "the service has fallen silent"), delayMs);
  }

  #hear(session, result) {
    if (!session.last) this.#poll(session);
    Object.assign(session, { last: result, heardAt: performance.now() });
    if (session.owed && result.seq >= session.owed.seq) session.owed = null;
    for (const timer of [session.expiry, this.#handover]) clearTimeout(timer);
    // By then a working service has sent either a newer result or "stale".
    if (result.state === "ok") this.#expect(session, 1000 * (resultLifeS(session.config) + 1));
    this.#listener.result(result);
    this.#retryMs = RETRY_MS.first;
  }

  async #poll(session) {
    const askedAt = performance.now();
    try {
      const [status, config, noise] = await Promise.all(
        ["status", "config", `noise${session.filter && `?${session.filter}`}`].map((path) => get(path, PATIENCE_MS)),
      );
      if (session !== this.#session) return;
      this.#listener.polled({ status, config, noise });
      if (session === this.#session) this.#audit(session, status);
    } catch (error) {
      if (error.status === 401 || session.heardAt < askedAt) this.#fail(session, error);
    }
    if (session === this.#session) session.poll = setTimeout(() => this.#poll(session), POLL_MS);
  }

  /** A socket can be dead, or far behind, while requests still work: it must deliver what /status has seen. */
  #audit(session, status) {
    if (status.results <= session.last.seq && status.state === session.last.state) {
      session.owed = null;
      return;
    }
    session.owed ??= { seq: status.results, since: performance.now() };
    if (performance.now() - session.owed.since > PATIENCE_MS) {
      this.#fail(session, "results are not getting through");
    }
  }
}
