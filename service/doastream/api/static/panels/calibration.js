// The controls that calibrate the running stream, take that back, and save it.

import { byId, element, figures, sentence, setText } from "../common/text.js";
import { download, order, reasonFor } from "../link/api.js";

const part = (name) => byId(`calibration-${name}`);

function describe({ state, name, angle_deg: angle, error_deg: error, doubt }) {
  if (state === "measuring") return "Measuring. Keep the signal on, and all else off.";
  if (state === "none") return "No calibration is in use.";
  const measured = error === null ? "" : `, phases within ${figures(error, 2)}°`;
  const advice = angle === null ? "" : `Made at ${angle}°: check it from a second angle.`;
  return `In use: ${name}${measured}. ${sentence(doubt) || advice}`;
}

export function showCalibration({ status, config, array }) {
  const calibration = status?.calibration;
  const locked = !calibration || config.read_only;
  const splitter = part("source").value === "splitter";
  part("source").disabled = locked;
  part("angle").disabled = part("elevation").disabled = locked || splitter;
  part("elevation").hidden = array?.axis_deg !== null; // A line has no elevation.
  byId("calibrate").disabled = locked || calibration.state === "measuring";
  part("undo").disabled = locked || !calibration.can_undo;
  part("remove").disabled = locked || !calibration.name;
  part("download").disabled = !calibration?.name;
  setText(part("state"), calibration ? describe(calibration) : "");
}

function query() {
  if (part("source").value === "splitter") return "splitter=true";
  const [angle, elevation] = ["angle", "elevation"].map((name) => part(name).value.trim());
  return new URLSearchParams({ angle, ...(elevation && { elevation }) });
}

async function save() {
  const href = URL.createObjectURL(await download("calibration.csv"));
  Object.assign(element("a"), { href, download: "calibration.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** `changed(fields)` hears what is now known of the calibration's state. */
export function bindCalibration(changed) {
  const on = (node, type, act) =>
    node.addEventListener(type, async (event) => {
      event.preventDefault();
      setText(part("refusal"), "");
      try {
        changed((await act()) ?? {});
      } catch (error) {
        setText(part("refusal"), sentence(reasonFor(error)));
      }
    });
  on(byId("calibration"), "submit", () => {
    changed({ state: "measuring" });
    return order("POST", `calibration?${query()}`);
  });
  on(part("source"), "change", () => null);
  on(part("undo"), "click", () => order("POST", "calibration/undo"));
  on(part("remove"), "click", () => order("DELETE", "calibration"));
  on(part("download"), "click", save);
}
