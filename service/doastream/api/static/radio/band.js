// What has been heard in the band lately: its signals, silent ones too, and the rows of its waterfall.

import { clamp } from "../common/angles.js";
import { HERTZ, unitFor } from "../common/text.js";
import { nowS, SLOT_S } from "../plots/history.js";
import { covers, driftedFrom, nearest } from "./selection.js";

export const SPAN_S = 30;
export const RANGE_DB = 40;
const MEMORY_S = 60; // As long as the service keeps a silent signal's id.
const SHOWS_DB = 3; // Over the floor, at which a signal plainly shows in the spectrum.

/** The named channels, or null with auto. Offsets count from the middle, but for real samples from the lower edge. */
function channelsOf({ low_hz: low, high_hz: high }, { signals }) {
  if (!Array.isArray(signals)) return null;
  const from = (origin) => signals.map(([offset, width]) => ({ frequency_hz: origin + offset, bandwidth_hz: width }));
  return [(low + high) / 2, low].flatMap(from);
}

function whyAbsent({ frequency_hz: hz, bandwidth_hz: width, snr_db: snr }, radio, config, channels) {
  const { low_hz: low, high_hz: high, power_db: power, floor_db: floor } = radio;
  if (hz < low || hz > high) return "out of band";
  if (channels?.every((channel) => !covers(channel, hz))) return "not listened to";
  if (radio.signals.length < config.max_signals) return "silent";
  const step = (high - low) / power.length;
  const within = (i) => Math.abs(low + (i + 0.5) * step - hz) <= (width + step) / 2;
  return power.some((level, i) => within(i) && level - floor[i] > Math.min(SHOWS_DB, snr / 2)) ? "left out" : "silent";
}

export class Band {
  /** {low, high} in hertz, once they are known. */
  edges = null;
  /** From the lowest frequency up. Each stays one object, as it was last heard, with `on`, `atS`, `located` (when it last
   * had directions), `why` (it has none now), and `width` if it is a named channel. */
  signals = [];
  /** Oldest first, each {atS, untilS, shades}. */
  rows = [];
  floorDb = 0;
  topDb = 0;

  get unit() {
    return unitFor(this.edges.high);
  }

  /** In `unit`, to the nearest `stepHz` or finer. */
  numeral(hz, stepHz = (this.edges.high - this.edges.low) / 500) {
    const size = HERTZ[this.unit];
    return (hz / size).toFixed(clamp(Math.ceil(-Math.log10(stepHz / size) - 1e-9), 0, 9));
  }

  name(hz) {
    return `${this.numeral(hz)}\u00a0${this.unit}`;
  }

  /** The selection's signal is remembered however long it is silent. */
  hear(radio, config, lifeS, { signal: kept, hz: keptHz }) {
    const { low_hz: low, high_hz: high } = radio;
    if (low !== this.edges?.low || high !== this.edges?.high) {
      Object.assign(this, { edges: { low, high }, signals: [], rows: [] });
    }
    const [atS, channels, entries] = [nowS(), channelsOf(radio, config), new Map()];
    const widthOf = ({ frequency_hz: hz, bandwidth_hz: width }) =>
      channels?.some((channel) => covers(channel, hz, width)) ? width : null;
    const absent = [...new Set([kept, ...this.signals])].filter(Boolean).filter((old) => {
      const [hz, width] = [old === kept ? keptHz : old.frequency_hz, widthOf(old)];
      const drifted = !channels && radio.signals.find((each) => driftedFrom(old, each));
      const now = drifted || nearest(radio.signals.filter((each) => covers(each, hz, width)), hz);
      if (now && !entries.has(now)) entries.set(now, old);
      return !now && (old === kept || atS - old.atS < MEMORY_S);
    });
    this.signals = [
      ...absent.map((old) => Object.assign(old, { on: false, why: whyAbsent(old, radio, config, channels) })),
      ...radio.signals.map((now) => {
        const located = now.angles_deg.length && { located: now };
        return Object.assign(entries.get(now) ?? {}, now, located, { on: true, atS, why: now.waiting ? "waiting" : "" });
      }),
    ].sort((a, b) => a.frequency_hz - b.frequency_hz || a.bandwidth_hz - b.bandwidth_hz);
    for (const signal of this.signals) signal.width = widthOf(signal);
    this.#scale(radio);
    this.#record(radio, atS, lifeS);
  }

  interrupt() {
    for (const signal of this.signals) signal.on = false;
    const last = this.rows.at(-1);
    if (last) last.untilS = Math.min(last.untilS, nowS());
  }

  /** The top is that of the waterfall's whole span, so that bursts do not shake the axis. */
  #scale({ power_db: power, floor_db: floor }) {
    const middle = floor.toSorted((a, b) => a - b)[floor.length >> 1];
    if (!this.rows.length || Math.abs(middle - 10 - this.floorDb) > 4) {
      this.floorDb = 5 * Math.round(middle / 5) - 10;
    }
    const peakDb = Math.max(this.floorDb + 25, ...power, ...this.rows.map((row) => row.peakDb));
    this.topDb = 10 * Math.ceil((peakDb + 1) / 10);
  }

  /** A row holds the strongest of its results, so that no burst falls between two. */
  #record({ power_db: power, floor_db: floor }, atS, lifeS) {
    let row = this.rows.at(-1);
    if (!row || atS - row.atS >= SLOT_S || row.shades.length !== power.length) {
      if (row) row.untilS = Math.min(row.untilS, atS);
      this.rows.push((row = { atS, peakDb: -Infinity, shades: new Uint8Array(power.length) }));
    }
    Object.assign(row, { untilS: atS + lifeS, peakDb: Math.max(row.peakDb, ...power) });
    power.forEach((level, i) => {
      row.shades[i] = Math.max(row.shades[i], 255 * clamp((level - floor[i]) / RANGE_DB, 0, 1));
    });
    while (this.rows[0].untilS < atS - SPAN_S) this.rows.shift();
  }
}
