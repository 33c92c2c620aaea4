// A Listen button for each track and signal, and the address of what is being heard.

import { byId, counted, degrees, element, sentence, setText } from "../common/text.js";
import { hasToken, reasonFor } from "../link/api.js";
import { play } from "../link/player.js";
import { nowS } from "../plots/history.js";
import { markIcon, nameOf } from "../plots/marks.js";

const RADIO_HZ = 48_000;
const LINGER_S = 10; // A button outlasts the pauses of a talk, so that it can be hit.

const entries = new Map(); // By track id, or by the band's entry for a signal.
let playing = null;

export function bindListen(model) {
  byId("listen-mode").addEventListener("change", () => playing && start(playing.entry, model));
  byId("listen-url").addEventListener("focus", ({ target }) => target.select());
  byId("listen-copy").addEventListener("click", () => {
    byId("listen-url").select();
    document.execCommand("copy"); // The newer way needs HTTPS.
  });
}

export function showListen(model) {
  const { band, config, current, status } = model;
  byId("listen").hidden = byId("audio-on").hidden = !config?.listen;
  if (!config?.listen) return;
  byId("listen-mode").hidden = Boolean(config.band);
  setText(byId("listen-count"), status?.listen ? counted(status.listen.listeners, "listener") : "");
  for (const entry of entries.values()) entry.on = false;
  for (const source of current?.sources.filter((each) => each.track_id !== null) ?? []) {
    const { track_id: id, frequency_hz: hz } = source;
    const where = [degrees(source.bearing_deg ?? source.angle_deg, 0), band.edges && hz && band.name(hz)];
    note(id, `track=${id}`, () => [markIcon(id), nameOf(id)], where.filter(Boolean).join(" · "), model);
  }
  for (const signal of band.signals.filter((each) => each.on)) {
    const query = `frequency=${Math.round(signal.frequency_hz)}${signal.width ? `&width=${signal.width}` : ""}`;
    note(signal, query, () => ["to signal"], band.name(signal.frequency_hz), model);
  }
  for (const [key, entry] of entries) {
    const isPlaying = entry === playing?.entry;
    entry.button.setAttribute("aria-pressed", isPlaying);
    entry.button.classList.toggle("silent", !entry.on);
    if (isPlaying || nowS() - entry.atS < LINGER_S) continue;
    entry.button.remove();
    entries.delete(key);
  }
}

function note(key, query, name, detail, model) {
  if (!entries.has(key)) {
    const entry = { button: element("button", "", element("b", "", "Listen ", ...name()), " ", element("small")) };
    entry.button.addEventListener("click", () => start(entry === playing?.entry ? null : entry, model));
    byId("listen-buttons").append(entry.button);
    entries.set(key, entry);
  }
  const { button } = Object.assign(entries.get(key), { query, on: true, atS: nowS() });
  setText(button.lastChild, detail);
}

/** With no entry, it only stops. */
async function start(entry, model) {
  playing?.stopper.abort();
  const own = (playing = entry && { entry, stopper: new AbortController() });
  setText(byId("listen-problem"), "");
  showListen(model);
  if (!own) return;
  const isSound = Boolean(model.config.band);
  const path = `listen.wav?${entry.query}${isSound ? "" : `&mode=${byId("listen-mode").value}`}`;
  // The real token stays off the screen and the clipboard.
  byId("listen-url").value = new URL(path, document.baseURI) + (hasToken() ? "&token=TOKEN" : "");
  byId("listen-address").hidden = false;
  const rateHz = (isSound && model.status?.feed.sample_rate_hz) || RADIO_HZ;
  const why = await play(path, Math.round(rateHz), own.stopper.signal).then(() => "the audio has ended", reasonFor);
  if (playing !== own) return;
  playing = null;
  setText(byId("listen-problem"), sentence(why));
  showListen(model);
}
