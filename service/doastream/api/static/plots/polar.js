// The dial: the spectrum and the sources in the array's own plane, with +x to the right.

import { enclose, headingOf, multiples, near, radians, wrap } from "../common/angles.js";
import { fixed } from "../common/text.js";
import { colourOf, drawMark, isFaint, labelPlaces, nameOf, wornBy } from "./marks.js";
import { curve, isSmooth, spikes } from "./trace.js";

const MARGIN = 34;

function around([x, y]) {
  return (angle, reach) => [x + reach * Math.cos(radians(angle)), y - reach * Math.sin(radians(angle))];
}

export function paintPolar(surface, model) {
  const { domain, scale, current } = model;
  if (!domain) return;
  const dial = fitDial(surface, domain.dial);
  paintFace(surface, dial, domain, scale);
  if (current) paintSpectra(surface, dial, domain, scale, current);
  paintLevels(surface, dial, scale, current);
  const labelled = paintSources(surface, dial, current?.sources ?? []);
  paintNumerals(surface, dial, labelled);
  const heading = headingOf(model);
  if (heading !== null) paintCompass(surface, dial, heading);
}

/** The largest dial that fits. A line may lie at any angle, and its half circle turns with it. */
function fitDial({ width, height }, [lo, hi]) {
  const extremes = [lo, hi, ...multiples(90, lo, hi)].map(radians);
  const range = (values) => [Math.min(0, ...values), Math.max(0, ...values)];
  const [[left, right], [low, high]] = [range(extremes.map(Math.cos)), range(extremes.map(Math.sin))];
  const whole = hi - lo > 270;
  const spare = whole || wrap(lo) ? 0 : MARGIN - 20;
  const radius = Math.min(
    (width - 2 * MARGIN) / (right - left),
    (height - 2 * MARGIN + spare) / (high - low),
  );
  const x = width / 2 - (radius * (left + right)) / 2;
  const y = (height + spare) / 2 + (radius * (low + high)) / 2;
  const at = around([x, y]);
  const arc = (from, to, reach) => [from, ...multiples(1.5, from, to), to].map((angle) => at(angle, reach));
  return { lo, hi, whole, radius, centre: [x, y], at, arc };
}

const rings = (scale) => multiples(scale.stepDb, scale.floorDb + 1, scale.topDb - 1);

function paintFace(surface, { lo, hi, whole, radius, centre, at, arc }, domain, scale) {
  const unsearched = whole
    ? [[domain.hi, domain.lo + 360]]
    : [
        [lo, domain.lo],
        [domain.hi, hi],
      ];
  for (const [from, to] of unsearched) {
    if (to > from) surface.area([centre, ...arc(from, to, radius)], "rule", 0.16);
  }
  const ticks = (step, length) => multiples(step, lo, hi).map((a) => [at(a, radius), at(a, radius - length)]);
  surface.lines(
    rings(scale).map((level) => arc(lo, hi, radius * scale.share(level))),
    "edge",
  );
  surface.lines(ticks(30, radius), "grid");
  surface.lines([...ticks(radius > 170 ? 1 : 2, 4), ...ticks(10, 9)], "rule", 0.75);
  surface.lines([whole ? arc(lo, hi, radius) : [...arc(lo, hi, radius), at(lo, radius)]], "rule", 1.25);
}

function paintSpectra(surface, { radius, centre, at }, domain, scale, { beam, spectrum, method }) {
  const middle = (domain.lo + domain.hi) / 2;
  const place = ([angle, level]) => at(angle, radius * scale.share(level));
  const outline = (source) => curve(source, middle, domain.wraps, 0.2).map(place);
  const lobes = outline(beam);
  surface.area([centre, ...lobes], "beam", 0.2);
  surface.lines([lobes], "beam", 1.25);
  const stems = () => spikes(spectrum, middle, scale.floorDb).map((spike) => [centre, place(spike)]);
  surface.lines(isSmooth(method) ? [outline(spectrum)] : stems(), "ink", 1.5);
}

function paintLevels(surface, { lo, whole, radius, at }, scale, current) {
  if (!current) return;
  rings(scale).forEach((level, i, all) => {
    const [x, y] = at(lo, radius * scale.share(level));
    const [dx, dy] = [Math.sin(radians(lo)), Math.cos(radians(lo))];
    const label = fixed(level, 0) + (i === all.length - 1 && radius > 140 ? " dB" : "");
    surface.text(label, [x + 20 * dx, y + 11 * dy], { halo: whole });
  });
}

/** Returns the angles at which it wrote labels. */
function paintSources(surface, { radius, centre, at, arc }, sources) {
  if (!sources.length) return [];
  const [lo, hi] = enclose(sources.map((source) => source.angle_deg));
  const middle = (lo + hi) / 2;
  const turns = sources.map((source) => near(source.angle_deg, middle));
  const widest = Math.max(...sources.map((source) => surface.measure(nameOf(source.track_id), true)));
  const gap = (widest + 6) / radians(radius + 20);
  const labelled = labelPlaces(turns, gap, middle - 180 + gap / 2, middle + 180 - gap / 2);
  sources.forEach((source, i) => {
    const { angle_deg: angle, std_deg: error, spread_deg: width } = source;
    const [id, faint] = [wornBy(source, sources), isFaint(source)];
    const colour = colourOf(id);
    if (width) {
      const rim = arc(angle - width, angle + width, radius);
      surface.area([centre, ...rim], colour, 0.12);
      surface.lines([rim], colour, 5);
    }
    if (error) surface.area([centre, ...arc(angle - error, angle + error, radius)], colour, 0.18);
    surface.lines([[centre, at(angle, radius)]], colour, 1, faint ? [1, 4] : [3, 3]);
    drawMark(surface, id, at(angle, radius), faint);
    if (labelled[i] === null) return;
    surface.text(nameOf(source.track_id), at(labelled[i], radius + 20), { colour, bold: !faint });
  });
  return labelled.filter((angle) => angle !== null);
}

function paintNumerals(surface, { lo, hi, whole, radius, at }, taken) {
  const clearance = 28 / radians(radius + 18);
  for (const angle of multiples(30, lo, whole ? hi - 1 : hi)) {
    if (taken.some((other) => Math.abs(near(other, angle) - angle) < clearance)) continue;
    surface.text(`${wrap(angle)}°`, at(angle, radius + 13 + 6 * Math.abs(Math.cos(radians(angle)))));
  }
}

/** A bearing is the heading less the angle, so north lies at the heading. */
function paintCompass(surface, { lo, hi, radius, at }, heading) {
  [..."NESW"].forEach((letter, i) => {
    const angle = near(heading - 90 * i, (lo + hi) / 2);
    if (angle < lo || angle > hi) return letter === "N" && paintNeedle(surface, heading);
    surface.lines([[at(angle, radius), at(angle, radius - 12)]], "ink", 2);
    surface.text(letter, at(angle, radius - 22), { colour: i ? "muted" : "ink", bold: !i, halo: true });
  });
}

/** For a half dial that does not reach north. */
function paintNeedle(surface, heading) {
  const at = around([surface.width - 30, 28]);
  surface.area([at(heading, 13), at(heading + 145, 11), at(heading, -4), at(heading - 145, 11)], "ink");
  surface.text("N", at(heading, 22), { colour: "ink", bold: true });
}
