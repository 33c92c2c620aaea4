// What a restart restored, whether the next one will, and the button that resets it all.

import { byId, element, sentence, setText } from "../common/text.js";
import { order, reasonFor } from "../link/api.js";

const FLEETING = {
  none: "A restart will undo a change here. Give --state to keep it.",
  failing: "A restart will undo a change here, until the disk can be written again.",
};
const QUESTION = "Go back to the flags? Changed settings, calibrations and all that was learnt are forgotten.";

export function showStorage({ status, config }) {
  const storage = status?.storage;
  const locked = !storage || config.read_only;
  for (const node of document.querySelectorAll(".fleeting")) setText(node, (!locked && FLEETING[storage.state]) || "");
  byId("reset").disabled = locked;
  const lines = (storage?.notes ?? []).map(sentence);
  const list = byId("restored");
  if (list.textContent !== lines.join("")) list.replaceChildren(...lines.map((line) => element("li", "", line)));
}

/** `done()` hears that any setting may have changed. */
export function bindStorage(done) {
  byId("reset").addEventListener("click", async () => {
    if (!confirm(QUESTION)) return;
    try {
      await order("DELETE", "state");
      setText(byId("refusal"), "");
      done();
    } catch (error) {
      setText(byId("refusal"), sentence(reasonFor(error)));
    }
  });
}
