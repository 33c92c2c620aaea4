// The spectrum against angle, with each source's error bar.

import { clamp, multiples, near, stepFor, wrap } from "../common/angles.js";
import { degrees, fixed } from "../common/text.js";
import { colourOf, drawMark, isFaint, labelOf, labelPlaces, wornBy } from "./marks.js";
import { corners, horizontal, vertical } from "./surface.js";
import { curve, isSmooth, spikes } from "./trace.js";
import { GUTTER } from "./view.js";

export function paintCartesian(surface, { domain, view, scale, current }) {
  if (!domain) return;
  const box = {
    left: GUTTER.left,
    right: surface.width - GUTTER.right,
    top: 26,
    bottom: surface.height - 26,
  };
  const x = view.across(box);
  const y = (level) => box.bottom - scale.share(level) * (box.bottom - box.top);
  const frame = { box, x, y, view, scale };
  paintAxes(surface, frame);
  if (!current) return;
  surface.clipped(box, () => paintSpectra(surface, frame, domain, current));
  paintSources(surface, frame, current.sources);
}

function paintAxes(surface, { box, x, y, view, scale }) {
  const { left, right, top, bottom } = box;
  const step = stepFor(view.span, (right - left) / 56);
  const angles = multiples(step, view.lo, view.hi);
  const levels = multiples(scale.stepDb, scale.floorDb, scale.topDb);
  surface.rules(
    angles.map((angle) => vertical(x(angle), top, bottom)),
    "grid",
  );
  surface.rules(
    levels.map((level) => horizontal(y(level), left, right)),
    "grid",
  );
  surface.rules([corners(box)], "edge");
  const ticks = (every, length) =>
    multiples(every, view.lo, view.hi).map((angle) => vertical(x(angle), bottom, bottom + length));
  const parts = step >= 15 ? 3 : String(step).endsWith("2") ? 4 : 5;
  surface.rules([horizontal(bottom, left, right), ...ticks(step, 6), ...ticks(step / parts, 3)], "rule");
  const digits = Math.max(0, Math.ceil(-Math.log10(step)));
  const numeral = (angle) => (angle === 360 && angle === view.hi ? "360°" : degrees(wrap(angle), digits));
  for (const angle of angles) surface.text(numeral(angle), [x(angle), bottom + 16]);
  for (const level of levels) surface.text(fixed(level, 0), [left - 7, y(level)], { align: "right" });
  surface.text("dB", [left - 7, 10], { align: "right" });
}

function paintSpectra(surface, { box, x, y, view, scale }, domain, { beam, spectrum, method }) {
  const stepDeg = view.span / (box.right - box.left) / 2;
  const outline = (source) =>
    curve(source, view.pivot, domain.wraps, stepDeg).map(([angle, level]) => [x(angle), y(level)]);
  const lobes = outline(beam);
  if (lobes.length)
    surface.area([[lobes[0][0], box.bottom], ...lobes, [lobes.at(-1)[0], box.bottom]], "beam", 0.2);
  surface.lines([lobes], "beam", 1.25);
  const stem = ([angle, level]) => vertical(x(angle), box.bottom, y(level));
  const paths = isSmooth(method)
    ? [outline(spectrum)]
    : spikes(spectrum, view.pivot, scale.floorDb).map(stem);
  surface.lines(paths, "ink", 1.5);
}

function paintSources(surface, { box, x, y, view }, sources) {
  const shown = sources
    .map((source) => ({ ...source, angle: near(source.angle_deg, view.pivot) }))
    .filter(({ angle }) => view.lo <= angle && angle <= view.hi);
  const { labels, width } = labelsFor(surface, shown, box.right - box.left);
  const places = labelPlaces(
    shown.map(({ angle }) => x(angle)),
    width,
    box.left + width / 2,
    box.right - width / 2,
  );
  shown.forEach((source, i) => {
    const { angle, std_deg: error, spread_deg: extent, power_db: level } = source;
    const [id, faint] = [wornBy(source, sources), isFaint(source)];
    const [colour, at, height] = [colourOf(id), x(angle), y(level)];
    if (extent) {
      const ends = [angle - extent, angle + extent].map((end) => clamp(x(end), box.left, box.right));
      surface.lines([horizontal(box.top, ...ends)], colour, 5);
    }
    if (error)
      surface.clipped(box, () =>
        paintError(surface, box, x(angle - error), x(angle + error), height, colour),
      );
    // The mark sits on the frame, where it cannot hide a short error bar.
    surface.lines([vertical(at, height, box.top)], colour, 1, faint ? [1, 4] : [3, 3]);
    drawMark(surface, id, [at, box.top], faint);
    if (places[i] !== null) surface.text(labels[i], [places[i], 10], { colour, bold: !faint });
  });
}

function paintError(surface, box, left, right, height, colour) {
  surface.area(corners({ ...box, left, right }), colour, 0.14);
  const caps = [left, right].map((end) => vertical(end, height - 5, height + 5));
  surface.lines([horizontal(height, left, right), ...caps], colour, 1.5);
}

/** With the angles if there is room for them. */
function labelsFor(surface, sources, room) {
  const sized = (labels) => ({
    labels,
    width: 12 + Math.max(0, ...labels.map((text) => surface.measure(text, true))),
  });
  const full = sized(sources.map((source) => `${labelOf(source)} ${degrees(source.angle_deg, 1)}`));
  return full.width * sources.length <= room ? full : sized(sources.map(labelOf));
}
