// Turns served spectra into what the plots draw: [angle, dB] points in order, and a steady scale.

import { clamp, near } from "../common/angles.js";

const SMOOTH_METHODS = ["auto", "music", "capon", "bartlett", "root-music", "esprit"];
const LOWEST_DB = -3000;

export const isSmooth = (method) => SMOOTH_METHODS.includes(method);
// Not Math.max(...values), which overflows the stack on a fine grid.
export const peakOf = (values) => values.reduce((a, b) => Math.max(a, b), 0);
export const decibels = (power) => (power > 0 ? 10 * Math.log10(power) : LOWEST_DB);

/** The grid may be uneven, in any order, and cross 0. A curve round the circle is continued past both ends. */
export function ordered(angles, levelsDb, centre, wraps) {
  const points = angles.map((angle, i) => [near(angle, centre), levelsDb[i]]).sort((a, b) => a[0] - b[0]);
  if (!wraps || !points.length) return points;
  const [first, last] = [points[0], points.at(-1)];
  return [[last[0] - 360, last[1]], ...points, [first[0] + 360, first[1]]];
}

/** The highest point of each `stepDeg`, so that no peak is lost however fine the grid. */
export function thinned(points, stepDeg) {
  const kept = [];
  let cell = NaN;
  for (const point of points) {
    const own = Math.floor(point[0] / stepDeg);
    if (own !== cell) kept.push(point);
    else if (point[1] > kept.at(-1)[1]) kept[kept.length - 1] = point;
    cell = own;
  }
  return kept;
}

export const curve = ({ angles_deg, power }, centre, wraps, stepDeg) =>
  thinned(ordered(angles_deg, power.map(decibels), centre, wraps), stepDeg);

/** The entries of a sparse spectrum that reach above the floor. Each is drawn as a stem of its own. */
export function spikes({ angles_deg, power }, centre, floorDb) {
  const least = 10 ** (floorDb / 10);
  const found = [];
  power.forEach((each, i) => each > least && found.push([near(angles_deg[i], centre), decibels(each)]));
  return found;
}

/** The range of levels on show. It moves in steps and reluctantly, so that the axes do not twitch. */
export class Scale {
  topDb = 10;
  spanDb = 30;

  get floorDb() {
    return this.topDb - this.spanDb;
  }

  get stepDb() {
    return this.spanDb > 40 ? 20 : 10;
  }

  follow({ spectrum, beam, sources }) {
    const peak = Math.max(peakOf(spectrum.power), peakOf(beam.power));
    if (!peak) return;
    const levels = sources.map((source) => source.power_db);
    const peakDb = Math.max(decibels(peak), ...levels);
    if (peakDb > this.topDb - 0.5 || peakDb < this.topDb - 9) this.topDb = 5 * Math.ceil((peakDb + 2) / 5);
    const neededDb = this.topDb - Math.min(peakDb, ...levels) + 5;
    if (neededDb > this.spanDb || neededDb < this.spanDb - 15) {
      this.spanDb = clamp(10 * Math.ceil(neededDb / 10), 30, 100);
    }
  }

  /** 0 at the floor and 1 at the top. */
  share(levelDb) {
    return clamp((levelDb - this.floorDb) / this.spanDb, 0, 1);
  }
}
