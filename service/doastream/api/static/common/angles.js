// Arithmetic on angles in degrees, and the range of them that the array covers.

export const wrap = (angle) => ((angle % 360) + 360) % 360;
export const radians = (angle) => (angle * Math.PI) / 180;
export const clamp = (value, lo, hi) => Math.min(Math.max(value, lo), hi);

/** The turn of `angle` that lies within 180 degrees of `centre`. */
export const near = (angle, centre) => angle - 360 * Math.floor((angle - centre + 180) / 360);

/** From /array: `lo` to `hi` is searched, and `dial` is the half or whole circle around that. */
export function domainOf({ axis_deg: line, mirror_deg: axis = line, sector_deg: sector }) {
  let [lo, hi] = sector ?? (axis === null ? [0, 360] : [axis, axis + 180]);
  hi = lo + (wrap(hi - lo) || 360);
  const wraps = hi - lo > 360 - 1e-6;
  if (wraps) [lo, hi] = [0, 360];
  if (axis === null || wraps) return { lo, hi, wraps, dial: [0, 360] };
  // A sector may pick the far side of a line or an upright plane.
  const start = axis + 180 * Math.floor(((lo + hi) / 2 - axis) / 180);
  return { lo, hi, wraps, dial: [start, start + 180] };
}

/** A line that is not level gives angles to its axis, which are no directions on a map. */
export const hasAzimuth = ({ axis_deg: axis, level }) => axis === null || level;

/** The heading that bearings go by, or null. A result's own comes first, because it may be live from GPS. */
export function headingOf({ array, config, latest }) {
  if (!array || !hasAzimuth(array)) return null;
  return latest && "heading_deg" in latest ? latest.heading_deg : config.heading;
}

/** The shortest arc that holds every angle, as [lo, hi]. */
export function enclose(angles) {
  const sorted = angles.map(wrap).sort((a, b) => a - b);
  const arcs = sorted.map((lo, i) => [lo, i ? sorted[i - 1] + 360 : sorted.at(-1)]);
  return arcs.reduce((best, arc) => (arc[1] - arc[0] < best[1] - best[0] ? arc : best));
}

const STEPS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45, 90];

export const stepFor = (span, most) => STEPS.find((step) => span / step <= most) ?? STEPS.at(-1);

export function multiples(step, lo, hi) {
  const first = Math.ceil(lo / step - 1e-9);
  const length = Math.floor(hi / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, i) => (first + i) * step);
}
