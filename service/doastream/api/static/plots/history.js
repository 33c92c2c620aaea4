// The last minute of results, on the page's own clock: from /history at first, and then as they come.

import { clamp } from "../common/angles.js";
import { decibels, ordered, peakOf } from "./trace.js";

export const SPAN_S = 60;
export const SLOT_S = 0.25;
export const COLUMNS = 360;
const RANGE_DB = 12;

export const nowS = () => performance.now() / 1000;

export class History {
  /** Oldest first, each {atS, untilS, shades, sources}. Time that no row covers had no current result. */
  rows = [];
  #domain = null;
  #lifeS = 0;

  /** Rows from before the service's own history are kept, so that a restart shows as a gap. */
  load({ angles_deg: angles, results }, domain, lifeS) {
    const now = nowS();
    const sameColumns = domain.lo === this.#domain?.lo && domain.hi === this.#domain?.hi;
    const fromS = now - Math.max(0, ...results.map((result) => result.age_s ?? 0));
    this.rows = sameColumns ? this.rows.filter((row) => row.atS < fromS) : [];
    [this.#domain, this.#lifeS] = [domain, lifeS];
    for (const { state, age_s: ageS, beam_db: levels, sources } of results) {
      if (state === "ok") this.#append(now - ageS, angles, levels, sources);
      else if (ageS !== null) this.interrupt(now - ageS);
    }
  }

  add({ state, age_s: ageS, beam, sources }) {
    if (state !== "ok") return this.interrupt();
    const [atS, last] = [nowS() - ageS, this.rows.at(-1)];
    if (last && atS < last.untilS && atS - last.atS < 0.8 * SLOT_S) return;
    const peak = peakOf(beam.power);
    const levels = peak ? beam.power.map((power) => decibels(power / peak)) : [];
    this.#append(atS, beam.angles_deg, levels, sources);
  }

  /** Nothing has been heard since the last row, so it stands for no more than its own moment. */
  interrupt(atS = nowS()) {
    const last = this.rows.at(-1);
    if (last) last.untilS = Math.min(last.untilS, atS, last.atS + 2 * SLOT_S);
  }

  #append(atS, angles, levelsDb, sources) {
    const last = this.rows.at(-1);
    if (last) last.untilS = Math.min(last.untilS, atS);
    this.rows.push({ atS, untilS: atS + this.#lifeS, shades: this.#shades(angles, levelsDb), sources });
    while (this.rows[0].untilS < atS - SPAN_S) this.rows.shift();
  }

  /** The beam on even columns over the domain, from 0 (faint) to 255 (its peak). */
  #shades(angles, levelsDb) {
    const { lo, hi, wraps } = this.#domain;
    const shades = new Uint8Array(COLUMNS);
    if (!levelsDb?.length || angles.length < 2) return shades;
    const points = ordered(angles, levelsDb, (lo + hi) / 2, wraps);
    for (let column = 0, i = 1; column < COLUMNS; column++) {
      const angle = lo + ((column + 0.5) / COLUMNS) * (hi - lo);
      while (i < points.length - 1 && points[i][0] < angle) i++;
      const [[from, first], [to, second]] = [points[i - 1], points[i]];
      const level = first + (second - first) * clamp((angle - from) / (to - from || 1), 0, 1);
      shades[column] = 255 * clamp(1 + level / RANGE_DB, 0, 1);
    }
    return shades;
  }
}
