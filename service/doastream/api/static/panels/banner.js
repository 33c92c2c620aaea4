// The state, said in the header, over the plots and in the tab's title.

import { byId, counted, figures, hertz, sentence, setText } from "../common/text.js";

const STATES = {
  ok: { word: "Live", sign: "●", tone: "good" },
  doubtful: { word: "Live, poor fit", sign: "▲", tone: "warn" },
  connecting: { word: "Connecting", sign: "○", tone: "" },
  waiting: { word: "Waiting", sign: "○", tone: "" },
  calibrating: { word: "Calibrating", sign: "◐", tone: "warn" },
  stale: { word: "Stale", sign: "▲", tone: "warn" },
  error: { word: "Error", sign: "✕", tone: "bad" },
  lost: { word: "Disconnected", sign: "✕", tone: "bad" },
  locked: { word: "Token needed", sign: "■", tone: "" },
};

export function stateOf({ state, status }) {
  return STATES[state === "ok" && status?.fit?.good === false ? "doubtful" : state] ?? STATES.error;
}

export function showBanner(model) {
  const { state, detail, config } = model;
  const { word, sign, tone } = stateOf(model);
  const { dataset } = document.body;
  if (dataset.state !== state || dataset.tone !== tone) Object.assign(dataset, { state, tone });
  setText(byId("state-sign"), sign);
  setText(byId("state-word"), word);
  const retrying = state === "lost" ? " Reconnecting by itself." : "";
  setText(byId("state-detail"), state === "ok" ? "" : sentence(detail) + retrying);
  for (const veil of document.querySelectorAll(".veil")) {
    setText(veil, state === "ok" ? "" : `${sign} ${word}: no current directions`);
  }
  byId("map-link").hidden = !config?.locate;
  setText(byId("station"), config?.station ?? "");
  if (model.status) setText(byId("input-name"), inputOf(model));
  setText(byId("summary"), summary(model));
  const title = [state !== "ok" && word, config?.station, "doastream"].filter(Boolean).join(" · ");
  setText(document.querySelector("title"), title);
}

function inputOf({ config, latest, status: { feed } }) {
  const hz = latest?.tuned_hz ?? config.frequency ?? feed.frequency_hz;
  const gain = Number.isFinite(feed.gain_db) && `gain ${feed.gain_db} dB`;
  return [hz && hertz(Math.round(hz)), gain, feed.name].filter(Boolean).join(" · ");
}

function summary({ current, status }) {
  if (!current) return "";
  const wavelength = status?.wavelength_m && `λ ${figures(status.wavelength_m, 4)} m`;
  return [current.method, current.snapshots && counted(current.snapshots, "snapshot"), wavelength]
    .filter(Boolean)
    .join("  ·  ");
}
