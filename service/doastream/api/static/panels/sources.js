// The table of sources, in the order of their frequencies and tracks so that rows hold still.

import { hasAzimuth, headingOf } from "../common/angles.js";
import { byId, counted, degrees, element, fixed, NONE, sentence, setText } from "../common/text.js";
import { isEcho, isFaint, markIcon, nameOf, wornBy } from "../plots/marks.js";

const POOR_FIT = "▲ The data do not fit the declared array and noise, so these directions may be wrong.";
const NO_HEADING = "For compass bearings, set Heading under Settings, or start with --gps.";
const HEADING_SOURCES = {
  compass: "from the compass",
  magnetic: "from the magnetic compass, corrected for declination",
  course: "from the GPS course",
  held: "held since the vehicle slowed down",
  recorded: "as recorded",
};
const NEED_SUPPORT = ["socp", "two-step", "joint"];

export function showSources(model) {
  const { array, band, config, current, latest } = model;
  const sent = current?.sources ?? [];
  const raised = array?.axis_deg === null;
  const headed = sent.length ? sent.some((source) => source.bearing_deg !== null) : headingOf(model) !== null;
  byId("sources").classList.toggle("raised", raised);
  byId("sources").classList.toggle("headed", headed);
  setText(byId("main-heading"), headed ? "Bearing ± error" : "Angle ± error");
  const body = byId("sources").tBodies[0];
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
    const texts = [frequency, ...textsOf(source, raised, headed, current.heading_std_deg ?? 0)];
    body.rows[i].querySelectorAll("th > small, td > *").forEach((slot, k) => setText(slot, texts[k]));
  });
  setText(byId("track-heading"), band.edges ? `Track, ${band.unit}` : "Track");
  const none = current?.signals?.some((signal) => signal.waiting) ? "Waiting to be solved." : "No source detected.";
  setText(byId("no-sources"), sources.length ? "" : current ? none : "No current directions.");
  setText(byId("caveat"), current ? caveats(model).filter(Boolean).join(" ") : "");
  // A station that was never told where it is has lost nothing.
  const placed = config?.gps || Number.isFinite(latest?.latitude_deg);
  const unheaded = latest && !headed && !config.gps && hasAzimuth(array);
  setText(byId("pose"), unheaded ? NO_HEADING : placed ? poseText(latest) : "");
}

function poseText(result) {
  const source = HEADING_SOURCES[result?.heading_source];
  const heading = source && `Heading ${withError(result.heading_deg, result.heading_std_deg, degrees).join("")}, ${source}.`;
  return [heading, sentence(result?.pose_detail)].filter(Boolean).join(" ");
}

function caveats({ current, status, selection }) {
  // /status judges the strongest signal, whichever is on show.
  const own = selection.hz === null ? null : current.signals;
  const warnings = status?.warnings.length;
  const support = current.noise_model ? `, now ${current.noise_model}` : "";
  return [
    (own ? own.some((signal) => signal.fit_good === false) : status?.fit?.good === false) && POOR_FIT,
    NEED_SUPPORT.includes(current.method) &&
      `With ${current.method}, the directions are only as right as the noise support${support}.`,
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
    cell("main", "b", "small", "em"),
    ...(raised ? [cell("elevation", "span", "small")] : []),
    cell("angle", "span"),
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
  const mirror = given(source.mirror_bearing_deg, (bearing) => `or ${degrees(bearing, 1)}`, "");
  const kind = source.guess ? "guess" : isEcho(source) && `echo of ${nameOf(source.worn)}`;
  return [mirror, kind, source.spread_deg && `spread ${fixed(source.spread_deg, 1)}°`].filter(Boolean).join(", ");
}

function textsOf(source, raised, headed, headingError) {
  const signed = (value, digits) => `${fixed(value, digits)}°`;
  const bearingError = given(source.std_deg, (error) => Math.hypot(error, headingError), null);
  return [
    ...(headed ? withError(source.bearing_deg, bearingError, degrees) : withError(source.angle_deg, source.std_deg, degrees)),
    natureOf(source),
    ...(raised ? withError(source.elevation_deg, source.elevation_std_deg, signed) : []),
    withError(source.angle_deg, source.std_deg, degrees)[0],
    given(source.snr_db, (snr) => `${fixed(snr, 1)} dB`),
    given(source.rate_deg_s, (rate) => `${fixed(rate, 1)}°/s`),
  ];
}
