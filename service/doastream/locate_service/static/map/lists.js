// The emitters and stations in words. Rows are kept and refilled, so that focus and selections last.

import { byId, counted, duration, element, figures, fixed, sentence, setText } from "../common/text.js";
import { colourOf, FRESH_S } from "./chart.js";

const ORDER = ["skipped", "offline", "silent", "ok"];

const length = (metres) => (metres < 995 ? `${figures(metres, 2)} m` : `${figures(metres / 1e3, 2)} km`);

function frequency(hertz) {
  if (hertz === null) return "";
  return hertz < 1e6 ? `${figures(hertz / 1e3, 6)} kHz` : `${fixed(hertz / 1e6, 4)} MHz`;
}

/** Each row stays with its key, so that a tap never lands on another's. */
function fill(list, items, keyOf, newRow, show) {
  const rows = new Map([...list.children].map((row) => [row.dataset.key, row]));
  const keys = items.map((item) => String(keyOf(item)));
  for (const [key, row] of rows) if (!keys.includes(key)) row.remove();
  items.forEach((item, index) => {
    const row = rows.get(keys[index]) ?? newRow(item);
    row.dataset.key = keys[index];
    if (list.children[index] !== row) list.insertBefore(row, list.children[index] ?? null);
    show(row, item);
  });
}

const isSelected = (node) => !getSelection().isCollapsed && getSelection().containsNode(node, true);

/** Apple's systems open no geo: link. Android's apps put a pin only where `q` says. */
const navigationTo = (place) =>
  /iPhone|iPad|Macintosh/.test(navigator.userAgent) ? `https://maps.apple.com/?daddr=${place}` : `geo:${place}?q=${place}`;

/** Over plain HTTP, as from a phone to the car's computer, browsers offer only the older way. */
async function copy(node, button) {
  let isCopied = true;
  try {
    await navigator.clipboard.writeText(node.textContent);
  } catch {
    getSelection().selectAllChildren(node);
    isCopied = document.execCommand("copy");
    if (isCopied) getSelection().removeAllRanges();
  }
  setText(button, isCopied ? "Copied" : "Selected");
  setTimeout(setText, 1500, button, "Copy");
}

function newEmitter(id, goTo) {
  const [name, place] = [element("button", "name", `Emitter ${id}`), element("p", "place")];
  const [button, link] = [element("button", "copy", "Copy"), element("a", "navigate", "Navigate")];
  name.onclick = () => goTo(id);
  button.onclick = () => copy(place, button);
  link.rel = "noreferrer";
  const actions = element("div", "actions", button, link);
  return element("li", colourOf(id), name, element("span", "aside"), place, element("p", "note"), actions);
}

export function showEmitters(features, map, goTo) {
  const idOf = ({ properties }) => properties.id;
  const newRow = (feature) => newEmitter(idOf(feature), goTo);
  fill(byId("emitters"), features, idOf, newRow, (row, { geometry, properties: fix }) => {
    const [, aside, place, note, actions] = row.children;
    const degrees = geometry.coordinates.map((value) => value.toFixed(5)).reverse();
    const by = fix.stations.length > 4 ? counted(fix.stations.length, "station") : fix.stations.join(", ");
    const when = fix.age_s < FRESH_S ? "" : `, ${duration(fix.age_s)} ${map.saved ? "before the end" : "ago"}`;
    setText(aside, frequency(fix.frequency_hz));
    if (!isSelected(place)) setText(place, degrees.join(", "));
    setText(note, `±${length(fix.semi_major_m)} by ±${length(fix.semi_minor_m)}, from ${by}${when}`);
    actions.lastChild.href = navigationTo(degrees.join(","));
  });
}

/** Those in trouble come first. */
export function showStations(features) {
  const stations = features.map(({ properties }) => properties);
  stations.sort((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state) || a.station.localeCompare(b.station));
  const newRow = () => element("li", "", element("strong", "name"), element("span", "aside"), element("p"));
  fill(byId("stations"), stations, ({ station }) => station, newRow, (row, { station, state, detail, age_s: ageS, bearings }) => {
    const words = {
      ok: counted(bearings, "bearing"),
      skipped: "left out",
      silent: ageS === null ? "no result yet" : `silent for ${duration(ageS)}`,
      offline: "offline",
    };
    row.className = state;
    [station, words[state], sentence(detail)].forEach((text, k) => setText(row.children[k], text));
  });
}
