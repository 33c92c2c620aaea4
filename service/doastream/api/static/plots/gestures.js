// Zooming and panning by button, key, wheel, mouse and touch.

import { byId } from "../common/text.js";
import { GUTTER } from "./view.js";

const STEP = 1.6;

export function bindGestures(view, currentSources) {
  const actions = {
    "+": () => view.zoom(STEP),
    "=": () => view.zoom(STEP),
    "-": () => view.zoom(1 / STEP),
    arrowleft: () => view.pan(-0.1),
    arrowright: () => view.pan(0.1),
    f: () => view.fit(currentSources()),
    0: () => view.showAll(),
  };
  const buttons = { "zoom-in": "+", "zoom-out": "-", "zoom-fit": "f", "zoom-all": "0" };
  for (const [id, key] of Object.entries(buttons)) byId(id).addEventListener("click", actions[key]);
  document.addEventListener("keydown", (event) => {
    const action = actions[event.key?.toLowerCase()];
    const taken = event.defaultPrevented || event.target.closest("input, select");
    if (!action || taken || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
  for (const id of ["cartesian", "waterfall"]) bindPointers(byId(id), view);
}

function bindPointers(canvas, view) {
  const held = new Map();
  const share = ({ clientX }) => {
    const { left, width } = canvas.getBoundingClientRect();
    return (clientX - left - GUTTER.left) / (width - GUTTER.left - GUTTER.right);
  };
  const grip = () => {
    const [lo, hi] = [Math.min(...held.values()), Math.max(...held.values())];
    return { middle: (lo + hi) / 2, width: hi - lo };
  };
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    held.set(event.pointerId, share(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!held.has(event.pointerId)) return;
    const before = grip();
    held.set(event.pointerId, share(event));
    const after = grip();
    // Fingers one above the other have no width to measure a pinch by.
    if (Math.min(before.width, after.width) > 0.05) view.zoom(after.width / before.width, before.middle);
    view.pan(before.middle - after.middle);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(type, (event) => held.delete(event.pointerId));
  }
  canvas.addEventListener("dblclick", (event) => view.zoom(3, share(event)));
  const wheel = (event) => {
    // A plain wheel scrolls the page, unless the plot was chosen first. A touchpad's pinch sets ctrlKey.
    if (!event.ctrlKey && document.activeElement !== canvas) return;
    event.preventDefault();
    view.zoom(Math.exp(-Math.tanh(event.deltaY / 50) / 3), share(event));
  };
  canvas.addEventListener("wheel", wheel, { passive: false });
}
