// The band's panel: a button for each signal, the ways to choose one, and what the other panels then show.

import { headingOf } from "../common/angles.js";
import { byId, counted, element, figures, fixed, NONE, setText } from "../common/text.js";
import { bearingsOf } from "./bearings.js";
import { signalAt } from "./plot.js";

const buttons = new Map(); // By the band's entry. They are kept, so that a click or the focus is never lost.

export function bindRadio(surface, model) {
  const { canvas } = surface;
  const pointed = (event) => signalAt(surface, model.band, [event.offsetX, event.offsetY]);
  canvas.addEventListener("click", (event) => pointed(event) && model.selection.toggle(pointed(event)));
  canvas.addEventListener("pointermove", (event) => canvas.classList.toggle("over", Boolean(pointed(event))));
  for (const id of ["all-signals", "show-all-signals"]) {
    byId(id).addEventListener("click", () => {
      model.selection.choose(null);
      byId("all-signals").focus({ preventScroll: true }); // The other one has just been hidden.
    });
  }
  document.addEventListener("keydown", ({ key, target }) => {
    if (key === "Escape" && !target.closest("input, select")) model.selection.choose(null);
  });
  byId("signals").addEventListener("keydown", moveFocus);
  byId("signals").addEventListener("focusin", ({ target }) => makeTabStop(target));
}

function moveFocus(event) {
  const { target, currentTarget: list } = event;
  const [before, after] = [target.previousElementSibling, target.nextElementSibling];
  const ends = { Home: list.firstElementChild, End: list.lastElementChild };
  const next = { ArrowLeft: before, ArrowUp: before, ArrowRight: after, ArrowDown: after, ...ends }[event.key];
  if (next === undefined || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  next?.focus();
}

/** The list is one stop for Tab, however long it is. */
function makeTabStop(stop) {
  for (const button of byId("signals").children) button.tabIndex = button === stop ? 0 : -1;
}

export function showRadio(model) {
  const { band, selection } = model;
  byId("radio").hidden = !model.banded;
  document.body.classList.toggle("banded", model.banded);
  byId("all-signals").setAttribute("aria-pressed", selection.hz === null);
  byId("beam-ramp").hidden = model.banded && selection.hz === null;
  byId("show-all-signals").hidden = selection.hz === null;
  showButtons(model);
  const kind = headingOf(model) === null ? "angles in the array's frame" : "compass bearings";
  const mirrored = model.array?.mirror_deg === null ? "" : ", each with a mirror image";
  const count = counted(band.signals.filter((signal) => signal.on).length, "signal");
  setText(byId("radio-count"), model.current ? `${count}, with ${kind}${mirrored}` : "");
  const [scope, lead] = band.edges ? scopeOf(model) : ["", ""];
  setText(byId("scope"), scope);
  setText(byId("beam-name"), `conventional beam${lead}`);
}

/** Whose sources are on show, and whose curves. */
function scopeOf({ band, selection: { hz, signal }, current }) {
  if (hz === null) {
    const lead = current?.sources[0];
    if (!lead) return ["All signals.", ""];
    const name = band.name(lead.frequency_hz);
    return [`All signals. The curves are of the strongest, ${name}.`, " of the strongest signal"];
  }
  const name = band.name(signal.frequency_hz);
  const heard = `${figures(signal.bandwidth_hz / 1000)}\u00a0kHz wide, ${fixed(signal.snr_db, 0)}\u00a0dB over the floor`;
  return [current ? `Only ${name}: ${signal.why || heard}.` : `Only ${name}.`, ` of ${name}`];
}

function showButtons(model) {
  const { band, selection, current } = model;
  const list = byId("signals");
  for (const [signal, button] of buttons) {
    if (band.signals.includes(signal)) continue;
    if (button === document.activeElement) byId("all-signals").focus({ preventScroll: true });
    button.remove();
    buttons.delete(signal);
  }
  band.signals.forEach((signal, i) => {
    if (!buttons.has(signal)) buttons.set(signal, newButton(signal, selection));
    const button = buttons.get(signal);
    if (list.children[i + 1] !== button) list.children[i].after(button);
    button.setAttribute("aria-pressed", signal === selection.signal);
    button.classList.toggle("silent", !signal.on || signal.waiting);
    const shown = current && (signal.why ? signal.located : signal);
    const texts = [band.name(signal.frequency_hz), shown ? bearingsOf(shown, model) : NONE, current ? signal.why : ""];
    texts.forEach((text, k) => setText(button.children[k], text));
  });
  if (!list.querySelector('[tabindex="0"]')) makeTabStop(byId("all-signals"));
}

function newButton(signal, selection) {
  const button = element("button", "", element("small"), " ", element("b"), " ", element("small"));
  button.addEventListener("click", () => selection.toggle(signal));
  return Object.assign(button, { tabIndex: -1 });
}
