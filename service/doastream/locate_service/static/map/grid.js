// Meridians and parallels at round values. They lie under any tiles, so they show where there are none.

import { element } from "../common/text.js";

const GAP_PX = 110;
const LAST_LATITUDE = 85;

/** 1, 2 or 5 times a power of ten, and no less than `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

function* ticks(low, high, pixels) {
  const step = roundStep(((high - low) * GAP_PX) / pixels);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  for (let n = Math.ceil(low / step); n * step <= high; n++) yield [n * step, digits];
}

const named = (value, digits, sides) => `${Math.abs(value).toFixed(digits)}°${sides[Number(value < 0)]}`;

export function addGrid(map) {
  const pane = "grid";
  map.createPane(pane).style.zIndex = 100;
  const group = L.layerGroup().addTo(map);

  function rule(from, to, text, side) {
    const icon = L.divIcon({ html: element("span", "", text), className: `tick ${side}`, iconSize: [0, 0] });
    group.addLayer(L.polyline([from, to], { pane, className: "grid", interactive: false }));
    group.addLayer(L.marker(from, { pane, icon, interactive: false, keyboard: false }));
  }

  function draw() {
    const [bounds, size] = [map.getBounds(), map.getSize()];
    const [west, east] = [bounds.getWest(), bounds.getEast()];
    const south = Math.max(bounds.getSouth(), -LAST_LATITUDE);
    const north = Math.min(bounds.getNorth(), LAST_LATITUDE);
    group.clearLayers();
    if (!(size.x && size.y && north > south)) return;
    for (const [longitude, digits] of ticks(west, east, size.x)) {
      const text = named(L.Util.wrapNum(longitude, [-180, 180], true), digits, "EW");
      rule([north, longitude], [south, longitude], text, "top");
    }
    for (const [latitude, digits] of ticks(south, north, size.y)) {
      rule([latitude, east], [latitude, west], named(latitude, digits, "NS"), "side");
    }
  }

  map.on("moveend", draw);
  draw();
}
