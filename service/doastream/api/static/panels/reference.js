// The buttons that have the service learn the background, and forget it.

import { byId, counted, sentence, setText } from "../common/text.js";
import { order, reasonFor, save } from "../link/api.js";

function describe({ state, detail, learning_s: seconds, snapshots, file }) {
  if (state === "learning") return `Learning for ${seconds} s. Keep the wanted sources off.`;
  const held =
    state === "in_use"
      ? `In use: ${counted(snapshots, "snapshot")}, ${file === null ? "learnt" : `from ${file}`}.`
      : "None. Learn one while the wanted sources are off.";
  return detail ? `${sentence(detail)} ${state === "in_use" ? held : ""}` : held;
}

export function showReference({ status, config }) {
  const reference = status?.noise_reference;
  const locked = !reference || config.read_only;
  byId("learn").disabled = locked || reference.state === "learning";
  byId("forget").disabled = locked || (reference.state === "none" && !reference.detail);
  byId("reference-download").disabled = !reference?.snapshots;
  setText(byId("reference-state"), reference ? describe(reference) : "");
}

/** `answered(reference)` hears the state that an order led to. */
export function bindReference(answered) {
  const on = (id, act) =>
    byId(id).addEventListener("click", async () => {
      setText(byId("reference-refusal"), "");
      try {
        await act();
      } catch (error) {
        setText(byId("reference-refusal"), sentence(reasonFor(error)));
      }
    });
  on("learn", async () => answered(await order("POST", "noise-reference")));
  on("forget", async () => answered(await order("DELETE", "noise-reference")));
  on("reference-download", () => save("noise-reference.npz"));
}
