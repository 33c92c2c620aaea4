// How a track looks everywhere: its number, a shape and a colour.

import { look } from "./surface.js";

// Five shapes against six colours: the same pair comes round only every thirty tracks.
const SHAPES = [
  "M-6-4.5H6L0 6Z",
  "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0Z",
  "M0-6.2 6.2 0 0 6.2-6.2 0Z",
  "M-4.5-4.5h9v9h-9Z",
  "M-6 4.5H6L0-6Z",
];
const COLOURS = 6;
const SVG = "http://www.w3.org/2000/svg";

const shapeOf = (id) => SHAPES[(id ?? 0) % SHAPES.length];
export const colourOf = (id) => `track-${(id ?? 0) % COLOURS}`;
export const nameOf = (id) => (id === null ? "?" : `T${id}`);

export const isEcho = (source) => Number.isInteger(source.echo_of);
/** Echoes and guesses are drawn hollow and faint. */
export const isFaint = (source) => isEcho(source) || Boolean(source.guess);
export const labelOf = (source) => (source.guess ? "guess" : nameOf(source.track_id) + (isEcho(source) ? " echo" : ""));

/** The track whose shape and colour a source wears. An echo wears its original's, hollow. */
export const wornBy = (source, sources) => (isEcho(source) ? sources[source.echo_of] : source).track_id;

export function drawMark({ context }, id, [x, y], hollow = false) {
  const shape = new Path2D(shapeOf(id));
  context.save();
  context.translate(x, y);
  Object.assign(context, { strokeStyle: look("panel"), lineWidth: 2.5, fillStyle: look(colourOf(id)) });
  context.stroke(shape);
  if (hollow) Object.assign(context, { strokeStyle: context.fillStyle, lineWidth: 1.5, fillStyle: look("panel") });
  context.fill(shape);
  if (hollow) context.stroke(shape);
  context.restore();
}

export function markIcon(id, hollow = false) {
  const [icon, path] = ["svg", "path"].map((tag) => document.createElementNS(SVG, tag));
  icon.setAttribute("viewBox", "-7 -7 14 14");
  icon.setAttribute("aria-hidden", "true");
  path.setAttribute("d", shapeOf(id));
  const colour = `var(--${colourOf(id)})`;
  Object.assign(path.style, hollow ? { fill: "none", stroke: colour, strokeWidth: 1.5 } : { fill: colour });
  icon.append(path);
  return icon;
}

/** Moves rising `places` as little as possible to lie `gap` apart, between `lo` and `hi` if they fit. */
export function spread(places, gap, lo = -Infinity, hi = Infinity) {
  const groups = [];
  const start = ({ sum, count }) => {
    const length = (count - 1) * gap;
    return Math.max(lo, Math.min(sum / count - length / 2, hi - length));
  };
  for (const place of places) {
    let group = { sum: place, count: 1 };
    while (groups.length && start(groups.at(-1)) + groups.at(-1).count * gap > start(group)) {
      const before = groups.pop();
      group = { sum: before.sum + group.sum, count: before.count + group.count };
    }
    groups.push(group);
  }
  return groups.flatMap((group) => Array.from({ length: group.count }, (_, i) => start(group) + i * gap));
}

const CROWD = 8;

/** Where to write the label for each of `marks`, which come strongest first. In a crowd, one gets no place
 * if it would push any label away from its mark. */
export function labelPlaces(marks, gap, lo, hi) {
  const slack = marks.length > CROWD ? 0.6 * gap : Infinity;
  let [kept, places] = [[], []];
  marks.forEach((_, index) => {
    const tried = [...kept, index].sort((a, b) => marks[a] - marks[b]);
    const wanted = tried.map((i) => marks[i]);
    const moved = spread(wanted, gap, lo, hi);
    const fits = kept.length * gap <= hi - lo && moved.every((at, k) => Math.abs(at - wanted[k]) <= slack);
    if (fits) [kept, places] = [tried, moved];
  });
  return marks.map((_, index) => places[kept.indexOf(index)] ?? null);
}
