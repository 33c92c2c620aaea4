// A signal's directions in a few characters.

import { headingOf, wrap } from "../common/angles.js";
import { degrees } from "../common/text.js";

/** Compass bearings if there is a heading, and otherwise the array's own angles. In order, to hold still. */
export function bearingsOf({ angles_deg: angles, fit_good: good, heading_deg: own }, model) {
  const heading = headingOf(model) === null ? null : (own ?? headingOf(model));
  const shown = angles.map((angle) => wrap(heading === null ? angle : heading - angle)).sort((a, b) => a - b);
  return (good === false ? "▲ " : "") + (shown.map((angle) => degrees(angle, 0)).join(" ") || "?");
}
