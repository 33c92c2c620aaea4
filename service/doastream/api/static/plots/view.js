// The range of angles that the Cartesian plot and the waterfall share.

import { clamp, enclose, near } from "../common/angles.js";

const NARROWEST_DEG = 0.2;

/** Both plots keep these margins, so that their angles line up. */
export const GUTTER = { left: 44, right: 18 };

export class View {
  lo = 0;
  hi = 180;
  #domain = { lo: 0, hi: 180, wraps: false };
  #changed;

  constructor(changed) {
    this.#changed = changed;
  }

  get span() {
    return this.hi - this.lo;
  }

  /** The angle about which others are unwrapped. A whole circle pans without end, across 0. */
  get pivot() {
    const { lo, hi } = this.#domain.wraps ? this : this.#domain;
    return (lo + hi) / 2;
  }

  /** Maps an unwrapped angle to x within `box`. */
  across({ left, right }) {
    return (angle) => left + ((angle - this.lo) / this.span) * (right - left);
  }

  cover(domain) {
    if (domain.lo === this.#domain.lo && domain.hi === this.#domain.hi) return;
    this.#domain = domain;
    this.showAll();
  }

  showAll() {
    this.#show(this.#domain.lo, 360);
  }

  /** Keeps still the angle that lies `share` of the way across. */
  zoom(factor, share = 0.5) {
    const span = this.#allowed(this.span / factor);
    this.#show(this.lo + share * (this.span - span), span);
  }

  pan(share) {
    this.#show(this.lo + share * this.span, this.span);
  }

  fit(sources) {
    if (!sources.length) return;
    const angles = sources.map((source) => near(source.angle_deg, this.pivot));
    const [lo, hi] = this.#domain.wraps ? enclose(angles) : [Math.min(...angles), Math.max(...angles)];
    const error = Math.max(...sources.map((source) => source.std_deg ?? 0));
    const span = this.#allowed(hi - lo + 2 * Math.max(1, 4 * error, 0.3 * (hi - lo)));
    this.#show((lo + hi - span) / 2, span);
  }

  #allowed(span) {
    return clamp(span, NARROWEST_DEG, this.#domain.hi - this.#domain.lo);
  }

  #show(lo, wanted) {
    const [domain, span] = [this.#domain, this.#allowed(wanted)];
    this.lo = domain.wraps ? near(lo + span / 2, 180) - span / 2 : clamp(lo, domain.lo, domain.hi - span);
    this.hi = this.lo + span;
    this.#changed();
  }
}
