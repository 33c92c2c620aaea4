// What the stream has learnt of the array, and the controls that calibrate it, take that back, and save it.

import { byId, counted, element, figures, fixed, sentence, setText } from "../common/text.js";
import { order, reasonFor, save } from "../link/api.js";

const part = (name) => byId(`calibration-${name}`);
let refusal = ""; // Of this page's last order. The service remembers that of the last measurement.

function describe({ state, name, angle_deg: angle, error_deg: error, doubt, learnt }) {
  if (state === "measuring") return "Measuring. Keep the signal on, and all else off.";
  if (state === "none") return `No calibration is in use${learnt?.in_use ? " but the learnt one" : ""}.`;
  const measured = error === null ? "" : `, phases within ${figures(error, 2)}°`;
  const advice = angle === null ? "" : `Made at ${angle}°: check it from a second angle.`;
  return `In use: ${name}${measured}. ${sentence(doubt) || advice}`;
}

function describeLearnt({ directions, coupling_db: coupling, changes, advice, ...learnt }) {
  const worth = learnt.in_use ? `good to ±${figures(learnt.angle_std_deg, 2)}°` : "not yet in use";
  return [
    `Learnt from ${counted(directions, "direction")}: ${worth}.`,
    coupling === null ? "" : `Coupling ${fixed(coupling, 0)} dB.`,
    changes ? `The array has changed ${counted(changes, "time")}.` : "",
    sentence(advice),
  ].filter(Boolean).join(" ");
}

function showLearnt(learnt) {
  byId("learnt").hidden = !learnt;
  if (!learnt) return;
  setText(byId("learnt-state"), describeLearnt(learnt));
  byId("learnt-csv").disabled = byId("learnt-npz").disabled = !learnt.in_use;
  const rows = byId("learnt-rows");
  if (rows.children.length !== learnt.gain_db.length) {
    const newRow = (_, k) => element("tr", "", element("td", "", k), element("td"), element("td"));
    rows.replaceChildren(...learnt.gain_db.map(newRow));
  }
  [...rows.children].forEach(({ children: [, gain, phase] }, k) => {
    setText(gain, `${fixed(learnt.gain_db[k], 2)} ± ${fixed(learnt.gain_std_db[k], 2)}`);
    setText(phase, `${fixed(learnt.phase_deg[k], 1)} ± ${fixed(learnt.phase_std_deg[k], 1)}`);
  });
}

export function showCalibration({ status, config, array }) {
  const calibration = status?.calibration;
  showLearnt(calibration?.learnt);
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
  if (!calibration) refusal = "";
  setText(part("refusal"), sentence(refusal || (calibration?.state !== "measuring" && calibration?.detail)));
}

function query() {
  if (part("source").value === "splitter") return "splitter=true";
  const [angle, elevation] = ["angle", "elevation"].map((name) => part(name).value.trim());
  return new URLSearchParams({ angle, ...(elevation && { elevation }) });
}

/** `changed(fields)` hears what is now known of the calibration's state. */
export function bindCalibration(changed) {
  const on = (node, type, act) =>
    node.addEventListener(type, async (event) => {
      event.preventDefault();
      refusal = "";
      try {
        changed((await act()) ?? {});
      } catch (error) {
        refusal = reasonFor(error);
        changed({});
      }
    });
  on(byId("calibration"), "submit", () => {
    changed({ state: "measuring" });
    return order("POST", `calibration?${query()}`);
  });
  on(part("source"), "change", () => null);
  on(part("undo"), "click", () => order("POST", "calibration/undo"));
  on(part("remove"), "click", () => order("DELETE", "calibration"));
  on(part("download"), "click", () => save("calibration.csv"));
  for (const kind of ["csv", "npz"]) {
    on(byId(`learnt-${kind}`), "click", () => save(`calibration/learnt.${kind}`));
  }
}
