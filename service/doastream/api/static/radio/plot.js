// Power against frequency with each signal's bearings above it, and the waterfall below.

import { clamp, multiples } from "../common/angles.js";
import { fixed, NONE } from "../common/text.js";
import { nowS, SLOT_S } from "../plots/history.js";
import { corners, horizontal, packed, vertical } from "../plots/surface.js";
import { GUTTER } from "../plots/view.js";
import { paintHatching } from "../plots/waterfall.js";
import { SPAN_S } from "./band.js";
import { bearingsOf } from "./bearings.js";
import { nearest } from "./selection.js";

const LANES = 3;
const LANE_PX = 14;
const AXIS_PX = 22;
const REACH_PX = 24;
const SLOTS = SPAN_S / SLOT_S;
const sheet = document.createElement("canvas");
let labels = []; // As last drawn, for the pointer to find.

function frameOf({ width, height }, { low, high }) {
  const [left, right, top] = [GUTTER.left, width - GUTTER.right, LANES * LANE_PX + 4];
  const bottom = Math.round(top + 0.5 * (height - top - AXIS_PX));
  return {
    box: { left, right, top, bottom },
    fall: { left, right, top: bottom + AXIS_PX, bottom: height - 7 },
    x: (hz) => left + ((hz - low) / (high - low)) * (right - left),
    hzAt: (x) => low + ((x - left) / (right - left)) * (high - low),
  };
}

/** The signal whose label or trace is at this point of the canvas, or close by. */
export function signalAt(surface, band, [atX, atY]) {
  if (!band.edges) return null;
  const hit = labels.find(({ left, right, y }) => left <= atX && atX <= right && Math.abs(y - atY) <= 7);
  const { x, hzAt } = frameOf(surface, band.edges);
  const signal = hit?.signal ?? nearest(band.signals, hzAt(atX));
  if (!signal || hit) return signal ?? null;
  const { frequency_hz: hz, bandwidth_hz: width } = signal;
  return x(hz - width / 2) - REACH_PX <= atX && atX <= x(hz + width / 2) + REACH_PX ? signal : null;
}

export function paintRadio(surface, model) {
  const { band, current } = model;
  labels = [];
  if (!band.edges) return;
  const frame = frameOf(surface, band.edges);
  const { box } = frame;
  const y = (level) =>
    box.bottom - clamp((level - band.floorDb) / (band.topDb - band.floorDb), 0, 1) * (box.bottom - box.top);
  paintAxes(surface, frame, y, band);
  paintFall(surface, frame.fall, band.rows);
  paintSignals(surface, frame, model);
  if (!current?.radio) return;
  const trace = (levels) =>
    levels.map((level, i) => [box.left + ((i + 0.5) / levels.length) * (box.right - box.left), y(level)]);
  surface.lines([trace(current.radio.power_db)], "ink");
  surface.lines([trace(current.radio.floor_db)], "beam", 1.25);
}

function paintAxes(surface, { box, x }, y, band) {
  const { left, right, top, bottom } = box;
  const { low, high } = band.edges;
  const leastHz = ((high - low) * (surface.measure(band.numeral(high)) + 16)) / (right - left);
  const decade = 10 ** Math.floor(Math.log10(leastHz));
  const stepHz = decade * [1, 2, 5, 10].find((times) => times * decade >= leastHz);
  for (const hz of multiples(stepHz, low, high)) {
    surface.rules([vertical(x(hz), top, bottom + 4)], "grid");
    const numeral = band.numeral(hz, stepHz);
    const reach = surface.measure(numeral) / 2;
    if (x(hz) - reach > left - 3 && x(hz) + reach < surface.width) surface.text(numeral, [x(hz), bottom + 12]);
  }
  for (const level of multiples(band.topDb - band.floorDb > 50 ? 20 : 10, band.floorDb + 3, band.topDb)) {
    surface.rules([horizontal(y(level), left, right)], "grid");
    surface.text(fixed(level, 0), [left - 7, y(level)], { align: "right" });
  }
  surface.rules([corners(box)], "edge");
  surface.text("dB", [left - 7, top - 16], { align: "right" });
  surface.text(band.unit, [left - 7, bottom + 12], { align: "right" });
}

function paintFall(surface, box, rows) {
  const [width, height] = [box.right - box.left, box.bottom - box.top];
  const columns = Math.max(1, Math.round(width));
  const picture = new ImageData(columns, SLOTS);
  const [pixels, colours, now] = [new Uint32Array(picture.data.buffer), packed("heat"), nowS()];
  const slotOf = (atS) => clamp(Math.round((now - atS) / SLOT_S), 0, SLOTS);
  for (const { atS, untilS, shades } of rows) {
    // A column shows the strongest step that it covers, or a carrier would vanish on a phone.
    const line = new Uint32Array(columns).map((_, column) => {
      const [from, to] = [column, column + 1].map((edge) => Math.floor((edge * shades.length) / columns));
      let shade = shades[from];
      for (let i = from + 1; i < to; i++) shade = Math.max(shade, shades[i]);
      return colours[shade];
    });
    for (let slot = slotOf(untilS); slot < slotOf(atS); slot++) pixels.set(line, slot * columns);
  }
  Object.assign(sheet, { width: columns, height: SLOTS }).getContext("2d").putImageData(picture, 0, 0);
  surface.clipped(box, () => paintHatching(surface, box));
  surface.context.drawImage(sheet, box.left, box.top, width, height);
  surface.rules([corners(box)], "edge");
  for (const ageS of multiples(15, 0, SPAN_S)) {
    const place = [box.left - 7, box.top + Math.max(4, (ageS / SPAN_S) * height)];
    surface.text(ageS ? `−${ageS} s` : "now", place, { align: "right" });
  }
}

/** Each label stands right above its signal. Where they crowd, the chosen and then the strongest get one. */
function paintSignals(surface, { box, fall, x }, model) {
  const chosen = (signal) => signal === model.selection.signal;
  for (const signal of model.band.signals.toSorted((a, b) => chosen(b) - chosen(a) || b.snr_db - a.snr_db)) {
    const at = x(signal.frequency_hz);
    if (at < box.left || at > box.right) continue;
    const half = Math.max(2, x(signal.frequency_hz + signal.bandwidth_hz / 2) - at);
    const span = { ...box, left: at - half, right: at + half };
    if (chosen(signal)) {
      surface.rules([corners({ ...span, left: at - half - 2, right: at + half + 2, bottom: fall.bottom })], "focus");
    }
    surface.area(corners(span), chosen(signal) ? "focus" : "beam", signal.on ? 0.28 : 0.08);
    if (!signal.on && !chosen(signal)) continue;
    const text = model.current ? signal.why || bearingsOf(signal, model) : NONE;
    const reach = surface.measure(text, true) / 2 + 3;
    const middle = clamp(at, box.left + reach - 4, surface.width - reach);
    const [left, right] = [middle - reach, middle + reach];
    const lanes = Array.from({ length: LANES }, (_, lane) => box.top - 10 - lane * LANE_PX);
    const y = lanes.find((y) => labels.every((each) => each.y !== y || each.right < left || each.left > right));
    if (y !== undefined) labels.push({ signal, text, at, left, right, y });
  }
  const stems = labels.map(({ at, y }) => vertical(at, y + 6, box.top));
  surface.rules(stems, "rule");
  for (const { signal, text, left, right, y } of labels) {
    const colour = chosen(signal) ? "focus" : signal.fit_good === false ? "warn" : "ink";
    surface.area(corners({ left, right, top: y - 6, bottom: y + 6 }), "panel");
    surface.text(text, [(left + right) / 2, y], { colour, bold: true });
  }
}
