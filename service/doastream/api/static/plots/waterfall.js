// Angle against time, newest at the top: the beam as shading, and the tracks over it.

import { clamp, multiples, near } from "../common/angles.js";
import { COLUMNS, nowS, SLOT_S, SPAN_S } from "./history.js";
import { colourOf, drawMark, isEcho, nameOf, wornBy } from "./marks.js";
import { corners, horizontal, packed } from "./surface.js";
import { GUTTER } from "./view.js";

const SLOTS = SPAN_S / SLOT_S;
const picture = new ImageData(COLUMNS, SLOTS);
const sheet = Object.assign(document.createElement("canvas"), { width: COLUMNS, height: SLOTS });

export function paintWaterfall(surface, { domain, view, history, current, banded, selection }) {
  if (!domain) return;
  const box = { left: GUTTER.left, right: surface.width - GUTTER.right, top: 7, bottom: surface.height - 7 };
  const now = nowS();
  const x = view.across(box);
  const y = (atS) => box.top + ((now - atS) / SPAN_S) * (box.bottom - box.top);
  // The rows are thinned, and the tracks should end where the plot above has its sources.
  const newest = current ? [{ atS: now, untilS: now, sources: current.sources }] : [];
  const strands = strandsOf([...history.rows, ...newest], view.pivot);
  surface.clipped(box, () => {
    paintHatching(surface, box);
    // The strongest signal changes from row to row, and its beam would only stripe the tracks of all.
    const shaded = !banded || selection.hz !== null;
    paintBeams(surface, box, x, domain, history.rows, now, shaded);
    for (const { worn, echo, points } of strands) {
      const path = points.map(([angle, atS]) => [x(angle), y(atS)]);
      path.push([path.at(-1)[0], path.at(-1)[1] - 1]); // so that a single result shows too
      if (!echo) surface.lines([path], "panel", 3.5);
      surface.lines([path], colourOf(worn), echo ? 1 : 1.75, echo ? [2, 3] : []);
    }
  });
  surface.rules([corners(box)], "edge");
  for (const ageS of multiples(15, 0, SPAN_S)) {
    surface.rules([horizontal(y(now - ageS), box.left - 4, box.left)], "rule");
    surface.text(ageS ? `−${ageS} s` : "now", [box.left - 7, y(now - ageS)], { align: "right" });
  }
  paintNames(
    surface,
    box,
    strands.map(({ points, ...track }) => ({ ...track, x: x(points.at(-1)[0]), y: y(points.at(-1)[1]) })),
  );
}

export function paintHatching(surface, { left, right, top, bottom }) {
  const height = bottom - top;
  surface.lines(
    multiples(8, left - height, right).map((at) => [
      [at, bottom],
      [at + height, top],
    ]),
    "edge",
  );
}

function paintBeams(surface, box, x, domain, rows, now, shaded) {
  const colours = packed("wash");
  const pixels = new Uint32Array(picture.data.buffer).fill(0);
  const slotOf = (atS) => clamp(Math.round((now - atS) / SLOT_S), 0, SLOTS);
  for (const { atS, untilS, shades } of rows) {
    for (let slot = slotOf(untilS); slot < slotOf(atS); slot++) {
      for (let column = 0; column < COLUMNS; column++)
        pixels[slot * COLUMNS + column] = colours[shaded ? shades[column] : 0];
    }
  }
  sheet.getContext("2d").putImageData(picture, 0, 0);
  for (const turn of domain.wraps ? [-360, 0, 360] : [0]) {
    const [left, right] = [x(domain.lo + turn), x(domain.hi + turn)].map(Math.round);
    surface.context.drawImage(sheet, left, box.top, right - left, box.bottom - box.top);
  }
}

/** Each track's unbroken runs. A run ends at a gap, a silence, or the edge of the circle. */
export function strandsOf(rows, pivot) {
  const strands = [];
  let open = new Map();
  rows.forEach(({ atS, sources }, i) => {
    const before = i && rows[i - 1].untilS >= atS ? open : new Map();
    open = new Map();
    for (const source of sources.filter(({ guess }) => !guess)) {
      const [id, angle] = [source.track_id, near(source.angle_deg, pivot)];
      let strand = id === null ? null : before.get(id);
      if (!strand || Math.abs(angle - strand.points.at(-1)[0]) > 90)
        strands.push((strand = { id, points: [] }));
      Object.assign(strand, { worn: wornBy(source, sources), echo: isEcho(source) });
      strand.points.push([angle, atS]);
      open.set(id, strand);
    }
  });
  return strands;
}

/** Names each track at its newest end, to whichever side is free. */
function paintNames(surface, box, ends) {
  const visible = ends.filter(({ x, y }) => box.left <= x && x <= box.right && y <= box.bottom);
  visible.sort((a, b) => a.y - b.y || a.x - b.x);
  const newest = visible.filter((end) => end === visible.find(({ id }) => id === end.id));
  const taken = newest.map(({ x, y }) => [x, y, 5]); // Each is [x, y, half its width].
  for (const { id, worn, echo, x, y } of newest) {
    drawMark(surface, worn, [x, y], echo);
    const [width, row] = [surface.measure(nameOf(id), true), clamp(y, box.top + 12, box.bottom - 8)];
    const free = (at) =>
      at > box.left + width / 2 &&
      at < box.right - width / 2 &&
      taken.every(([atX, atY, half]) => Math.abs(atX - at) > width / 2 + half + 4 || Math.abs(atY - row) > 13);
    const place = [x - width / 2 - 12, x + width / 2 + 12].find(free);
    if (place === undefined) continue;
    taken.push([place, row, width / 2]);
    const reach = width / 2 + 3;
    surface.area(
      corners({ left: place - reach, right: place + reach, top: row - 8, bottom: row + 7 }),
      "panel",
      0.9,
    );
    surface.text(nameOf(id), [place, row], { colour: colourOf(worn), bold: !echo });
  }
}
