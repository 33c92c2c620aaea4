// The side from which an array's shape shows best.

const UNSEEN = 1e-3;

/** From /array: `flatten` takes a position to [right, up] in metres, and `axes` are those that show. */
export function viewpointOf({ positions_m: positions, mirror_deg: mirror, level }) {
  if (level) return viewpoint("", [1, 0, 0], [0, 1, 0]);
  if (mirror === null) return viewpoint("from above and aside", [0.94, 0.34, 0], [-0.17, 0.47, 0.87]);
  const turn = widestTurn(positions);
  return viewpoint("from the side", [Math.cos(turn), Math.sin(turn), 0], [0, 0, 1]);
}

function viewpoint(name, right, up) {
  const flatten = (position) =>
    [right, up].map((axis) => position.reduce((sum, value, k) => sum + value * axis[k], 0));
  const all = [..."xyz"].map((letter, k) => ({ letter, tip: [right[k], up[k]] }));
  const shown = all.filter(({ tip }) => Math.hypot(...tip) > UNSEEN);
  // Seen from the side, x and y may lie over each other.
  return { name, flatten, axes: !up[1] && shown.length === 3 ? all.slice(2) : shown };
}

/** The direction, towards +x or else +y, of the longest horizontal baseline from element 0. */
function widestTurn([[x, y], ...others]) {
  const baselines = others.map(([u, v]) => [u - x, v - y]);
  const [dx, dy] = baselines.reduce((a, b) => (Math.hypot(...b) > Math.hypot(...a) ? b : a));
  return Math.abs(dx) > UNSEEN * Math.abs(dy) ? Math.atan(dy / dx) : dy ? Math.PI / 2 : 0;
}
