// The magnitudes of the estimated noise covariance, as a heat map.

import { multiples } from "../common/angles.js";
import { fixed } from "../common/text.js";
import { corners, ramp } from "./surface.js";
import { decibels } from "./trace.js";

/** From /noise: each entry over the largest, which lies on the diagonal. Null if there is nothing to show. */
export function noiseMap({ noise_covariance: matrix }) {
  if (!matrix) return null;
  const sizes = matrix.real.map((row, i) => row.map((real, j) => Math.hypot(real, matrix.imag[i][j])));
  const peak = Math.max(...sizes.map((row) => Math.max(...row)));
  return peak ? { peak, shares: sizes.map((row) => row.map((size) => size / peak)) } : null;
}

export function describeNoise({ noise, current, status }) {
  if (!current || !status) return "No current estimate.";
  if (!noise) return "No noise was estimated for this result.";
  const coupling = Math.max(...noise.shares.map((row, i) => Math.max(...row.filter((_, j) => j !== i))));
  const model = current.noise_model ? `Model: ${current.noise_model}. ` : "";
  return `${model}Magnitude, peak ${fixed(decibels(noise.peak), 1)} dB. Off the diagonal: up to ${fixed(coupling, 2)}.`;
}

export function paintNoise(surface, { noise, current, array }) {
  if (!array) return;
  const count = array.positions_m.length;
  const side = Math.min(surface.width - 68, surface.height - 22);
  const [left, top] = [
    Math.round((surface.width - side - 68) / 2) + 22,
    Math.round((surface.height - side - 22) / 2) + 6,
  ];
  const box = { left, top, right: left + side, bottom: top + side };
  const colours = ramp("heat").map((rgb) => `rgb(${rgb})`);
  const snap = (value) => Math.round(value * devicePixelRatio) / devicePixelRatio;
  const edge = (index) => snap((index * side) / count);
  const gap = side / count > 8 ? 1 : 0;
  (current && noise ? noise.shares : []).forEach((row, i) =>
    row.forEach((share, j) => {
      surface.context.fillStyle = colours[Math.round(255 * share)];
      surface.context.fillRect(
        left + edge(j),
        top + edge(i),
        edge(j + 1) - edge(j) - gap,
        edge(i + 1) - edge(i) - gap,
      );
    }),
  );
  surface.rules([corners(box)], "edge");
  for (const channel of multiples(Math.ceil(((count > 10 ? 24 : 12) * count) / side), 0, count - 1)) {
    const along = ((channel + 0.5) * side) / count;
    surface.text(String(channel), [left + along, box.bottom + 10]);
    surface.text(String(channel), [left - 5, top + along], { align: "right" });
  }
  paintScale(surface, { ...box, left: box.right + 10, right: box.right + 19 }, colours);
}

function paintScale(surface, bar, colours) {
  const height = bar.bottom - bar.top;
  const gradient = surface.context.createLinearGradient(0, bar.bottom, 0, bar.top);
  gradient.addColorStop(0, colours[0]);
  gradient.addColorStop(1, colours.at(-1));
  surface.context.fillStyle = gradient;
  surface.context.fillRect(bar.left, bar.top, bar.right - bar.left, height);
  surface.rules([corners(bar)], "edge");
  for (const share of [0, 0.5, 1]) {
    surface.text(String(share), [bar.right + 5, bar.bottom - share * height], { align: "left" });
  }
}
