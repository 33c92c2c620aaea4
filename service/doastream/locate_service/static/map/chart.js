// Draws /map with Leaflet. Leaflet reads a string as markup, so it is only ever given text as an element.

import { element, setText } from "../common/text.js";
import { addGrid } from "./grid.js";

const MOST_NAMES = 30;
const COLOURS = 6;

export const colourOf = (id) => `colour-${(id + 1) % COLOURS}`;

export class Chart {
  #map;
  #credit;
  #tiles = { url: null, layer: null, failing: false, credit: null };
  #shapes = L.layerGroup();
  #places = L.latLngBounds([]);
  #ellipses = new Map();
  #near = null;
  #follows = true;

  constructor(node, credit) {
    this.#credit = credit;
    this.#map = L.map(node, { attributionControl: false, maxZoom: 21, zoomSnap: 0.25, zoomAnimation: false });
    this.#map.setView([30, 0], 2);
    L.control.scale({ imperial: false, maxWidth: 140 }).addTo(this.#map);
    addGrid(this.#map);
    this.#shapes.addTo(this.#map);
    // The view follows the scene until the user takes it.
    for (const kind of ["pointerdown", "wheel", "keydown"]) {
      node.addEventListener(kind, () => (this.#follows = false), { capture: true, passive: true });
    }
    new ResizeObserver(() => {
      this.#map.invalidateSize();
      if (this.#follows) this.showAll();
    }).observe(node);
  }

  setTiles(url, credit) {
    if (url !== this.#tiles.url) {
      this.#tiles.layer?.remove();
      // Public tile servers want to know the site that asks.
      const layer = url && L.tileLayer(url, { maxZoom: 21, maxNativeZoom: 19, referrerPolicy: "origin" });
      this.#tiles = { url, layer, failing: false };
      layer?.on("tileerror tileload", ({ type }) => this.#showCredit({ failing: type === "tileerror" }));
      layer?.addTo(this.#map);
    }
    this.#showCredit({ credit });
  }

  #showCredit(change) {
    const { failing, credit } = Object.assign(this.#tiles, change);
    setText(this.#credit, failing ? "The tiles do not load; check --tiles." : (credit ?? ""));
  }

  draw(features) {
    const placed = features.filter(({ geometry }) => geometry);
    const stations = placed.filter(({ properties }) => properties.kind === "station");
    const hadFix = this.#ellipses.size > 0;
    this.#near ??= stations[0]?.geometry.coordinates[0];
    this.#shapes.clearLayers();
    this.#ellipses.clear();
    this.#places = L.latLngBounds([]);
    for (const feature of placed) this.#shapes.addLayer(this.#shape(feature, stations.length <= MOST_NAMES));
    if (!this.#follows || !this.#places.isValid()) return;
    const isLost = !this.#map.getBounds().contains(this.#places);
    const isTiny = this.#map.getBoundsZoom(this.#frame()) > this.#map.getZoom() + 1.5;
    if (isLost || isTiny || (!hadFix && this.#ellipses.size > 0)) this.showAll();
  }

  showAll() {
    this.#follows = true;
    if (this.#places.isValid()) this.#map.fitBounds(this.#frame(), { animate: false, padding: [40, 40] });
  }

  goTo(id) {
    this.#follows = false;
    this.#map.fitBounds(this.#ellipses.get(id).pad(1), { animate: false, maxZoom: 19 });
  }

  #frame() {
    const isOnePlace = this.#places.getSouthWest().distanceTo(this.#places.getNorthEast()) < 1;
    return isOnePlace ? this.#places.getCenter().toBounds(4000) : this.#places.pad(0.1);
  }

  /** On the same side of the date line as everything else. */
  #points(coordinates) {
    const shift = 360 * Math.round(((this.#near ?? 0) - coordinates[0][0]) / 360);
    return coordinates.map(([longitude, latitude]) => [latitude, longitude + shift]);
  }

  #shape({ geometry: { coordinates }, properties }, withNames) {
    const { kind, id, station, state, mirror } = properties;
    if (kind === "station" || kind === "fix") {
      const [point] = this.#points([coordinates]);
      this.#places.extend(point);
      const name = kind === "fix" ? String(id) : station;
      const html = element("div", "", kind === "fix" || withNames ? element("span", "", name) : "");
      const className = `mark ${kind} ${kind === "fix" ? colourOf(id) : state}`;
      const icon = L.divIcon({ html, className, iconSize: [12, 12] });
      return L.marker(point, { icon, title: name, keyboard: false, zIndexOffset: kind === "fix" ? 1000 : 0 });
    }
    if (kind === "ellipse") {
      const className = `ellipse ${colourOf(id)}`;
      const shape = L.polygon(this.#points(coordinates[0]), { className, interactive: false, smoothFactor: 0 });
      this.#ellipses.set(id, shape.getBounds());
      return shape;
    }
    const line = L.polyline(this.#points(coordinates), {
      className: `line ${kind}${mirror ? " mirror" : ""}`,
      interactive: false,
    });
    if (kind === "trail") this.#places.extend(line.getBounds());
    return line;
  }
}
