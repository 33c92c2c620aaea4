// Draws /map with Leaflet. Leaflet reads a string as markup, so it is only ever given text as an element.

import { duration, element } from "../common/text.js";
import { addGrid } from "./grid.js";
import { tileLayer } from "./tiles.js";

const MOST_NAMES = 30;
const COLOURS = 6;

export const FRESH_S = 3;

export const colourOf = (id) => `colour-${(id + 1) % COLOURS}`;

/** Edged with a contrasting colour, so that it shows on tiles of any colour. */
function cased(make, points, casing, options) {
  const shape = (more) => make(points, { ...options, ...more, interactive: false });
  return L.featureGroup([shape({ className: `casing ${casing}`, fill: false }), shape()]);
}

export class Chart {
  #map;
  #tiles = {};
  #shapes = L.layerGroup();
  #places = L.latLngBounds([]);
  #ellipses = new Map();
  #near = null;
  #follows = true;
  #isLive = true;

  constructor(node) {
    this.#map = L.map(node, { attributionControl: false, maxZoom: 21, zoomSnap: 0.25, zoomAnimation: false, fadeAnimation: false });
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

  setTiles(url, maxZoom, onFailing) {
    if (url === this.#tiles.url && maxZoom === this.#tiles.maxZoom) return;
    this.#tiles.layer?.remove();
    onFailing(false);
    this.#tiles = { url, maxZoom, layer: url && tileLayer(url, maxZoom, onFailing).addTo(this.#map) };
  }

  draw(features, isLive) {
    this.#isLive = isLive;
    const placed = features.filter(({ geometry }) => geometry);
    const stations = placed.filter(({ properties }) => properties.kind === "station");
    const hadFix = this.#ellipses.size > 0;
    this.#near ??= stations[0]?.geometry.coordinates[0];
    this.#shapes.clearLayers();
    this.#ellipses.clear();
    this.#places = L.latLngBounds([]);
    for (const feature of placed) this.#shapes.addLayer(this.#shape(feature, stations.length <= MOST_NAMES));
    if (!this.#follows || !this.#places.isValid()) return;
    const isLost = !this.#map.getBounds().pad(-0.07).contains(this.#places);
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
    const { kind, id, station, state, mirror, age_s: ageS } = properties;
    if (kind === "station" || kind === "fix") {
      const [point] = this.#points([coordinates]);
      this.#places.extend(point);
      const name = kind === "fix" ? String(id) : station;
      const label = kind === "fix" && this.#isLive && ageS >= FRESH_S ? `${name} · ${duration(ageS)} ago` : name;
      const html = element("div", "", kind === "fix" || withNames ? element("span", "", label) : "");
      const className = `mark ${kind} ${kind === "fix" ? colourOf(id) : state}`;
      const icon = L.divIcon({ html, className, iconSize: [12, 12] });
      return L.marker(point, { icon, title: name, keyboard: false, zIndexOffset: kind === "fix" ? 1000 : 0 });
    }
    if (kind === "ellipse") {
      const className = `ellipse ${colourOf(id)}`;
      const shape = cased(L.polygon, this.#points(coordinates[0]), "of-ellipse", { className, smoothFactor: 0 });
      this.#ellipses.set(id, shape.getBounds());
      return shape;
    }
    const className = `line ${kind}${mirror ? " mirror" : ""}`;
    if (kind !== "trail") return L.polyline(this.#points(coordinates), { className, interactive: false });
    const route = cased(L.polyline, this.#points(coordinates), "of-route", { className });
    this.#places.extend(route.getBounds());
    return route;
  }
}
