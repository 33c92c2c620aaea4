// The health of the feed and the solver, in plain words.

import { byId, counted, duration, element, fixed, NONE, sentence, setText, whole } from "../common/text.js";
import { nowS } from "../plots/history.js";
import { stateOf } from "./banner.js";

const LOSSES = {
  gap: "never arrived",
  malformed: "malformed",
  wrong_size: "of the wrong size",
  oversized: "too large",
  non_finite: "not finite",
};

// Each gives [value, note, whether that is trouble]. All but the first need a connection.
const FACTS = {
  State: (model) => [stateOf(model).word, model.status ? `up for ${duration(model.status.uptime_s)}` : ""],
  Rate: ({ status }) => [whole(status.feed.snapshots_per_s), "snapshots a second"],
  Loss: ({ status: { feed } }) => {
    const kinds = Object.entries(feed.lost).filter(([, count]) => count);
    const total = kinds.reduce((sum, [, count]) => sum + count, 0);
    if (!total) return ["None", `in ${counted(feed.frames, "frame")}`];
    const named = kinds.map(
      ([kind, count]) => `${whole(count)} ${LOSSES[kind] ?? kind.replaceAll("_", " ")}`,
    );
    return [counted(total, "frame"), named.join(", "), true];
  },
  "Result age": ({ latest, heardAtS, current }) =>
    latest.age_s === null
      ? [NONE, "no result"]
      : [duration(latest.age_s + nowS() - heardAtS), "since its last sample", !current],
  "Solve time": ({ current }) => {
    if (!current) return [NONE];
    const doubt = current.truncated ? "cut short" : current.converged === false ? "did not converge" : "";
    return [duration(current.solve_ms / 1000), doubt || `by ${current.method}`, Boolean(doubt)];
  },
  Fit: ({ current, status: { fit } }) => {
    if (!current?.fit || !fit) return [NONE, current ? "no model was fitted" : ""];
    // A fit can be poor for other reasons, such as a dead channel. A low misfit would then contradict it.
    const telling = fit.misfit !== null && (fit.good || fit.misfit >= 2);
    const misfit = !telling ? "" : `misfit ${fixed(fit.misfit, fit.misfit < 10 ? 2 : 0)}, ideally 1`;
    return [fit.good ? "Good" : "Poor", misfit, !fit.good];
  },
  Coupling: ({ current, status: { fit } }) =>
    current && fit && fit.coupling_db !== null
      ? [`${fixed(fit.coupling_db, 1)} dB`, "between neighbours"]
      : [NONE, current && fit ? "none was fitted" : ""],
  Clipping: ({ status: { feed } }) =>
    feed.clipped.length
      ? [counted(feed.clipped.length, "channel"), `lower the gain of ${feed.clipped.join(", ")}`, true]
      : ["None"],
  Squelch: ({
    status: {
      feed: { squelch },
    },
  }) => {
    if (!squelch) return ["Off"];
    const { open, level_db: level, floor_db: floor } = squelch;
    return [
      open ? "Open" : "Closed",
      level === null || floor === null ? "" : `${fixed(level - floor, 1)} dB over the floor`,
    ];
  },
  Worker: ({ status: { worker } }) => [
    worker.pid === null ? "Down" : "Running",
    worker.restarts ? counted(worker.restarts, "restart") : "never restarted",
    worker.pid === null,
  ],
  Storage: ({ status: { storage } }) =>
    ({
      none: ["None", "a restart forgets"],
      ok: ["Kept", "outlives a restart"],
      failing: ["Failing", "a restart forgets", true],
    })[storage.state],
};

const cells = Object.keys(FACTS).map((name) =>
  element("div", "", element("dt", "", name), element("dd", "value"), element("dd", "note")),
);
byId("facts").append(...cells);

export function showHealth(model) {
  Object.values(FACTS).forEach((fact, i) => {
    const [value, note = "", trouble = false] = !i || model.status ? fact(model) : [NONE];
    cells[i].classList.toggle("trouble", trouble);
    setText(cells[i].children[1], value);
    setText(cells[i].children[2], note || "\u00a0");
  });
  showAdvice(model.status);
}

function showAdvice(status) {
  const loss = status?.feed.last_loss;
  const clauses = status
    ? [...(status.fit?.causes ?? []), ...status.warnings, loss && `last loss: ${loss}`]
    : [];
  const lines = clauses.filter(Boolean).map(sentence);
  const list = byId("advice");
  if (list.textContent !== lines.join(""))
    list.replaceChildren(...lines.map((line) => element("li", "", line)));
}
