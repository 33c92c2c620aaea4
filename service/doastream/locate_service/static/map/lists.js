// The emitters and stations in words. Rows are kept and refilled, so that focus and selections last.

import { byId, counted, duration, element, figures, fixed, sentence, setText } from "../common/text.js";
import { colourOf } from "./chart.js";

const ORDER = ["skipped", "offline", "silent", "ok"];

const length = (metres) => (metres < 995 ? `${figures(metres, 2)} m` : `${figures(metres / 1e3, 2)} km`);

function frequency(hertz) {
  if (hertz === null) return "";
  return hertz < 1e6 ? `${figures(hertz / 1e3, 6)} kHz` : `${fixed(hertz / 1e6, 4)} MHz`;
}

function fill(list, items, headTag, describe) {
  while (list.children.length > items.length) list.lastChild.remove();
  while (list.children.length < items.length) {
    list.append(element("li", "", element(headTag, "name"), element("span", "aside"), element("p"), element("p")));
  }
  items.forEach((item, index) => {
    const row = list.children[index];
    const { className, texts, onclick = null } = describe(item);
    row.className = className;
    row.firstChild.onclick = onclick;
    [...row.children].forEach((cell, k) => setText(cell, texts[k] ?? ""));
  });
}

export function showEmitters(features, map, goTo) {
  fill(byId("emitters"), features, "button", ({ geometry, properties: fix }) => {
    const [longitude, latitude] = geometry.coordinates;
    const by = fix.stations.length > 4 ? counted(fix.stations.length, "station") : fix.stations.join(", ");
    const ageS = map.time - fix.time;
    const when = ageS < 3 ? "" : `, ${duration(ageS)} ${map.saved ? "before the end" : "ago"}`;
    return {
      className: colourOf(fix.id),
      onclick: () => goTo(fix.id),
      texts: [
        `Emitter ${fix.id}`,
        frequency(fix.frequency_hz),
        `${latitude.toFixed(5)}, ${longitude.toFixed(5)}`,
        `±${length(fix.semi_major_m)} by ±${length(fix.semi_minor_m)}, from ${by}${when}`,
      ],
    };
  });
}

/** Those in trouble come first. */
export function showStations(features) {
  const stations = features.map(({ properties }) => properties);
  stations.sort((a, b) => ORDER.indexOf(a.state) - ORDER.indexOf(b.state) || a.station.localeCompare(b.station));
  fill(byId("stations"), stations, "strong", ({ station, state, detail, age_s: ageS, bearings }) => {
    const words = {
      ok: counted(bearings, "bearing"),
      skipped: "left out",
      silent: ageS === null ? "no result yet" : `silent for ${duration(ageS)}`,
      offline: "offline",
    };
    return { className: state, texts: [station, words[state], sentence(detail)] };
  });
}
