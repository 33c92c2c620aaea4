// What has been heard in the band lately: its signals, silent ones too, and the rows of its waterfall.

import { clamp } from "../common/angles.js";
import { nowS, SLOT_S } from "../plots/history.js";
import { covers } from "./selection.js";

export const SPAN_S = 30;
export const RANGE_DB = 40;
const MEMORY_S = 60; // As long as the service keeps a silent signal's id.
const UNITS = { MHz: 1e6, kHz: 1e3, Hz: 1 };

export class Band {
  /** {low, high} in hertz, once they are known. */
  edges = null;
  /** From the lowest frequency up. Each is as it was last heard, with `on` and `atS`. */
  signals = [];
  /** Oldest first, each {atS, untilS, shades}. */
  rows = [];
  floorDb = 0;
  topDb = 0;

  get unit() {
    return Object.keys(UNITS).find((name) => this.edges.high >= UNITS[name]) ?? "Hz";
  }

  /** In `unit`, to the nearest `stepHz` or finer. */
  numeral(hz, stepHz = (this.edges.high - this.edges.low) / 500) {
    const size = UNITS[this.unit];
    return (hz / size).toFixed(clamp(Math.ceil(-Math.log10(stepHz / size) - 1e-9), 0, 9));
  }

  name(hz) {
    return `${this.numeral(hz)}\u00a0${this.unit}`;
  }

  /** `kept` is the id of a signal to remember however long it is silent. */
  hear(radio, lifeS, kept) {
    const { low_hz: low, high_hz: high } = radio;
    if (low !== this.edges?.low || high !== this.edges?.high) {
      Object.assign(this, { edges: { low, high }, signals: [], rows: [] });
    }
    const atS = nowS();
    const replaced = (old) => radio.signals.some((now) => now.id === old.id || covers(now, old.frequency_hz));
    this.signals = [
      ...this.signals
        .filter((old) => !replaced(old) && (old.id === kept || atS - old.atS < MEMORY_S))
        .map((old) => ({ ...old, on: false })),
      ...radio.signals.map((signal) => ({ ...signal, on: true, atS })),
    ].sort((a, b) => a.frequency_hz - b.frequency_hz);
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
