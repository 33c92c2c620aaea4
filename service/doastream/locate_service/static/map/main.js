// Asks for the map twice a second, and says so when what it shows is no longer current.

import { byId, sentence, setText } from "../common/text.js";
import { get, reasonFor } from "../link/api.js";
import { bindUnlock, showUnlock } from "../panels/unlock.js";
import { Chart } from "./chart.js";
import { showEmitters, showStations } from "./lists.js";

const POLL_MS = 500;
const PATIENCE_MS = 4000;
const STATES = {
  ok: ["Live", "good"],
  saved: ["Saved results", "good"],
  waiting: ["Waiting", "warn"],
  stale: ["Stale", "warn"],
  error: ["Error", "bad"],
  lost: ["No connection", "bad"],
  locked: ["Locked", "warn"],
};

const chart = new Chart(byId("map"));
let shown = null;

function showState(state, detail) {
  const [word, tone] = STATES[state];
  Object.assign(document.body.dataset, { state, tone });
  setText(byId("state"), word);
  setText(byId("detail"), sentence(detail));
  showUnlock(state === "locked");
}

function goTo(id) {
  chart.goTo(id);
  byId("view").scrollIntoView({ block: "nearest" });
}

function show(map) {
  const ofKind = (kind) => map.features.filter(({ properties }) => properties.kind === kind);
  showState(map.saved ? "saved" : map.state, map.detail);
  setText(byId("credit"), map.tiles_attribution ?? "");
  chart.setTiles(map.tiles, map.tiles_max_zoom, (isFailing) => (byId("no-tiles").hidden = !isFailing));
  chart.draw(map.features, !map.saved);
  showEmitters(ofKind("fix"), map, goTo);
  showStations(ofKind("station"));
  byId("save").disabled = false;
}

/** One request that fails, as on a phone's Wi-Fi, is no lost connection. */
async function poll(hasJustFailed = false) {
  try {
    show((shown = await get("map", PATIENCE_MS)));
    setTimeout(poll, shown.saved ? 10 * POLL_MS : POLL_MS);
  } catch (error) {
    if (error.status === 401) return showState("locked", null);
    if (hasJustFailed) showState("lost", `${reasonFor(error)}; the map shows what was last known`);
    setTimeout(poll, 2 * POLL_MS, true);
  }
}

function save() {
  const link = Object.assign(document.createElement("a"), { download: "map.geojson" });
  const { type, time, features } = shown; // not the tiles' key
  link.href = URL.createObjectURL(new Blob([JSON.stringify({ type, time, features })], { type: "application/geo+json" }));
  link.click();
  setTimeout(URL.revokeObjectURL, 60_000, link.href); // Safari reads it only after asking the user.
}

byId("fit").addEventListener("click", () => chart.showAll());
byId("save").addEventListener("click", save);
byId("back").hidden = !location.pathname.endsWith("/map.html");
bindUnlock(poll);
poll();
