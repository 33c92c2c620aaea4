// The table of sources, in the order of their frequencies and tracks so that rows hold still.

import { byId, counted, degrees, element, fixed, NONE, sentence, setText } from "../common/text.js";
import { isEcho, isFaint, markIcon, nameOf, wornBy } from "../plots/marks.js";

const POOR_FIT = "▲ The data do not fit the declared array and noise, so these directions may be wrong.";

export function showSources({ array, band, config, current, latest, selection, status }) {
  const raised = array?.axis_deg === null;
  byId("sources").classList.toggle("raised", raised);
  const body = byId("sources").tBodies[0];
  const sent = current?.sources ?? [];
  const sources = sent
    .map((source) => ({ ...source, worn: wornBy(source, sent) }))
    .sort((a, b) => a.frequency_hz - b.frequency_hz || a.guess - b.guess || a.worn - b.worn || isEcho(a) - isEcho(b) || a.track_id - b.track_id);
  const tracks = JSON.stringify([raised, sources.map((source) => [source.track_id, source.worn])]);
  if (body.dataset.tracks !== tracks) {
    body.dataset.tracks = tracks;
    body.replaceChildren(...sources.map((source) => newRow(source, raised)));
  }
  sources.forEach((source, i) => {
    const frequency = band.edges ? band.numeral(source.frequency_hz) : "";
    const texts = [frequency, ...textsOf(source, raised)];
    body.rows[i].querySelectorAll("th > small, td > *").forEach((slot, k) => setText(slot, texts[k]));
  });
  setText(byId("track-heading"), band.edges ? `Track, ${band.unit}` : "Track");
  setText(
    byId("no-sources"),
    sources.length ? "" : current ? "No source detected." : "No current directions.",
  );
  setText(byId("caveat"), current ? caveats(current, status, selection).filter(Boolean).join(" ") : "");
  // A station that was never told where it is has lost nothing.
  const placed = config?.gps || Number.isFinite(latest?.latitude_deg);
  setText(byId("pose"), placed ? sentence(latest?.pose_detail) : "");
}

function caveats(current, status, selection) {
  // /status judges the strongest signal, whichever is on show.
  const own = selection.hz === null ? null : current.signals;
  const warnings = status?.warnings.length;
  return [
    (own ? own.some((signal) => signal.fit_good === false) : status?.fit?.good === false) && POOR_FIT,
    ...(own ?? []).map((signal) => sentence(signal.detail)),
    sentence(current.detail),
    warnings && `Health lists ${counted(warnings, "warning")} about the set-up.`,
  ];
}

function newRow(source, raised) {
  const cell = (className, ...tags) => element("td", className, ...tags.map((tag) => element(tag)));
  const head = element("th", "", markIcon(source.worn, isFaint(source)), nameOf(source.track_id));
  head.append(element("small"));
  head.scope = "row";
  const cells = [
    cell("angle", "b", "small", "em"),
    ...(raised ? [cell("elevation", "span", "small")] : []),
    cell("bearing", "span", "small"),
    cell("", "span"),
    cell("wide", "span"),
  ];
  return element("tr", isFaint(source) ? "echo" : "", head, ...cells);
}

const given = (value, format, otherwise = NONE) => (value === null ? otherwise : format(value));

/** No more digits than the error supports, and never an error of zero. */
function withError(value, error, format) {
  const digits = error !== null && error < 1 ? 2 : 1;
  return [
    given(value, () => format(value, digits)),
    given(error, () => ` ± ${fixed(Math.max(error, 0.01), digits)}°`, ""),
  ];
}

function natureOf(source) {
  const kind = source.guess ? "guess" : isEcho(source) && `echo of ${nameOf(source.worn)}`;
  return [kind, source.spread_deg && `spread ${fixed(source.spread_deg, 1)}°`].filter(Boolean).join(", ");
}

function textsOf(source, raised) {
  const signed = (value, digits) => `${fixed(value, digits)}°`;
  return [
    ...withError(source.angle_deg, source.std_deg, degrees),
    natureOf(source),
    ...(raised ? withError(source.elevation_deg, source.elevation_std_deg, signed) : []),
    given(source.bearing_deg, (bearing) => degrees(bearing, 1)),
    given(source.mirror_bearing_deg, (bearing) => ` or ${degrees(bearing, 1)}`, ""),
    given(source.snr_db, (snr) => `${fixed(snr, 1)} dB`),
    given(source.rate_deg_s, (rate) => `${fixed(rate, 1)}°/s`),
  ];
}
