// The array to scale, with dead and clipping channels marked.

import { counted, figures } from "../common/text.js";
import { look } from "./surface.js";
import { peakOf } from "./trace.js";
import { viewpointOf } from "./viewpoint.js";

const troubled = (status) => ({
  dead: status?.fit?.dead_channels ?? [],
  clipped: status?.feed.clipped ?? [],
});

export function describeLayout({ array, status }) {
  if (!array) return "";
  const { positions_m: positions, wavelength_m: nominal } = array;
  const apart = (a, b) => Math.hypot(...a.map((value, k) => value - b[k]));
  const aperture = peakOf(positions.flatMap((a) => positions.map((b) => apart(a, b))));
  const { name: side } = viewpointOf(array);
  const wavelength = status?.wavelength_m ?? nominal;
  const { dead, clipped } = troubled(status);
  return [
    `${counted(positions.length, "element")} over ${figures(aperture)} m`,
    wavelength ? ` (${figures(aperture / wavelength, 2)}\u00a0λ)` : "",
    side ? `, ${side}.` : ".",
    dead.length ? ` ✕\u00a0Dead: ${dead.join(", ")}.` : "",
    clipped.length ? ` ▲\u00a0Clipping: ${clipped.join(", ")}.` : "",
  ].join("");
}

export function paintLayout(surface, { array, status }) {
  if (!array) return;
  const { width, height } = surface;
  const { flatten, axes } = viewpointOf(array);
  const flat = array.positions_m.map(flatten);
  const [xs, ys] = [0, 1].map((axis) => flat.map((position) => position[axis]));
  const extent = (values) => Math.max(...values) - Math.min(...values);
  const middle = (values) => Math.min(...values) + extent(values) / 2;
  const perMetre = Math.min((width - 24) / extent(xs), (height - 66) / extent(ys));
  const points = flat.map(([x, y]) => [
    width / 2 + (x - middle(xs)) * perMetre,
    (height - 18) / 2 - (y - middle(ys)) * perMetre,
  ]);
  const { dead, clipped } = troubled(status);
  const labelled = [];
  points.forEach(([x, y], channel) => {
    const colour = dead.includes(channel) ? "bad" : clipped.includes(channel) ? "warn" : "ink";
    paintElement(surface, x, y, colour, points.length > 24 ? 2.5 : 4);
    const room = surface.measure(String(channel)) + 4;
    if (labelled.some(([u, v]) => Math.abs(u - x) < room && Math.abs(v - y) < 24)) return;
    labelled.push([x, y]);
    surface.text(String(channel), [x, y - 13], { colour: colour === "ink" ? "muted" : colour });
  });
  paintKey(surface, perMetre, axes);
}

function paintElement(surface, x, y, colour, size) {
  if (colour === "bad") {
    surface.lines(
      [
        [
          [x - 5, y - 5],
          [x + 5, y + 5],
        ],
        [
          [x - 5, y + 5],
          [x + 5, y - 5],
        ],
      ],
      colour,
      2.5,
    );
  } else if (colour === "warn") {
    surface.area(
      [
        [x - 6, y + 5],
        [x + 6, y + 5],
        [x, y - 6],
      ],
      colour,
    );
  } else {
    surface.context.beginPath();
    surface.context.arc(x, y, size, 0, 2 * Math.PI);
    surface.context.fillStyle = look(colour);
    surface.context.fill();
  }
}

/** The axes' directions, and a bar of a round length. */
function paintKey(surface, perMetre, axes) {
  const [right, base] = [surface.width - 2, surface.height - 7];
  const origin = [4, base - (axes.length > 2 ? 4 : 0)];
  const along = ([x, y], length) => [origin[0] + length * x, origin[1] - length * y];
  for (const { letter, tip } of axes) {
    surface.lines([[origin, along(tip, 18)]], "rule");
    surface.text(letter, along(tip, 18 + 8 / Math.hypot(...tip)));
  }
  const longestM = surface.width / 3 / perMetre;
  const decade = 10 ** Math.floor(Math.log10(longestM));
  const lengthM = decade * ([5, 2].find((times) => times * decade <= longestM) ?? 1);
  const left = right - lengthM * perMetre;
  surface.rules(
    [
      [
        [left, base - 4],
        [left, base],
        [right, base],
        [right, base - 4],
      ],
    ],
    "rule",
  );
  surface.text(`${figures(lengthM)} m`, [left - 6, base - 1], { align: "right" });
}
