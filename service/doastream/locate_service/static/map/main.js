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

const chart = new Chart(byId("map"), byId("credit"));

function showState(state, detail) {
  const [word, tone] = STATES[state];
  Object.assign(document.body.dataset, { state, tone });
  setText(byId("state"), word);
  setText(byId("detail"), sentence(detail));
  showUnlock(state === "locked");
}

function show(map) {
  const ofKind = (kind) => map.features.filter(({ properties }) => properties.kind === kind);
  showState(map.saved ? "saved" : map.state, map.detail);
  chart.setTiles(map.tiles, map.tiles_attribution);
  chart.draw(map.features);
  showEmitters(ofKind("fix"), map, (id) => chart.goTo(id));
  showStations(ofKind("station"));
}

async function poll(shownTime) {
  try {
    const map = await get("map", PATIENCE_MS);
    if (!map.saved || map.time !== shownTime) show(map);
    setTimeout(poll, map.saved ? 10 * POLL_MS : POLL_MS, map.time);
  } catch (error) {
    if (error.status === 401) return showState("locked", null);
    showState("lost", `${reasonFor(error)}; the map shows what was last known`);
    setTimeout(poll, 2 * POLL_MS);
  }
}

async function save() {
  const link = Object.assign(document.createElement("a"), { download: "map.geojson" });
  const { type, time, features } = await get("map"); // not the tiles' key
  link.href = URL.createObjectURL(new Blob([JSON.stringify({ type, time, features })]));
  link.click();
  URL.revokeObjectURL(link.href);
}

byId("fit").addEventListener("click", () => chart.showAll());
byId("save").addEventListener("click", () => save().catch((error) => showState("lost", reasonFor(error))));
bindUnlock(poll);
poll();
