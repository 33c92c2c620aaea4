// Holds what the page knows, and joins the link to the displays.

import { domainOf, hasAzimuth, wrap } from "./common/angles.js";
import { byId, degrees, setText } from "./common/text.js";
import { Link, resultLifeS } from "./link/link.js";
import { showBanner } from "./panels/banner.js";
import { bindCalibration, showCalibration } from "./panels/calibration.js";
import { Controls } from "./panels/controls.js";
import { bindEvents } from "./panels/events.js";
import { showHealth } from "./panels/health.js";
import { showLevels } from "./panels/levels.js";
import { bindListen, showListen } from "./panels/listen.js";
import { bindReference, showReference } from "./panels/reference.js";
import { showSources } from "./panels/sources.js";
import { bindStorage, showStorage } from "./panels/storage.js";
import { bindUnlock, showUnlock } from "./panels/unlock.js";
import { paintCartesian } from "./plots/cartesian.js";
import { bindGestures } from "./plots/gestures.js";
import { History, nowS, SLOT_S } from "./plots/history.js";
import { describeLayout, paintLayout } from "./plots/layout.js";
import { describeNoise, noiseMap, paintNoise } from "./plots/noise.js";
import { paintPolar } from "./plots/polar.js";
import { Surface } from "./plots/surface.js";
import { Scale } from "./plots/trace.js";
import { View } from "./plots/view.js";
import { paintWaterfall } from "./plots/waterfall.js";
import { Band } from "./radio/band.js";
import { bindRadio, showRadio } from "./radio/panel.js";
import { paintRadio } from "./radio/plot.js";
import { covers, narrowed, Selection } from "./radio/selection.js";

const model = {
  state: "connecting",
  detail: null,
  latest: null, // The last message on this connection.
  current: null, // The same, but only while it is ok. Directions are drawn from nothing else.
  heardAtS: 0,
  config: null,
  array: null,
  domain: null,
  status: null,
  noise: null,
  scale: new Scale(),
  history: new History(),
  view: new View(showView),
  banded: false, // Whether the service runs with --signals.
  band: new Band(),
  selection: new Selection(reselect),
};

const plot = (id, paint) => new Surface(byId(id), (surface) => paint(surface, model));
const polar = plot("polar", paintPolar);
const cartesian = plot("cartesian", paintCartesian);
const waterfall = plot("waterfall", paintWaterfall);
const layout = plot("layout", paintLayout);
const noise = plot("noise-map", paintNoise);
const radio = plot("radio-plot", paintRadio);
const controls = new Controls(adopt);

function showView() {
  const [lo, hi] = [model.view.lo, model.view.hi].map((angle) => degrees(wrap(angle), 1));
  const range = model.view.span < 360 ? `from ${lo} to ${hi}` : "round the whole circle";
  cartesian.canvas.setAttribute("aria-label", `Spectrum ${range}`);
  cartesian.refresh();
  waterfall.refresh();
}

function showResult() {
  showBanner(model);
  showRadio(model);
  showSources(model);
  showListen(model);
  if (model.current) setText(byId("estimate-name"), `${model.current.method} estimate`);
  for (const surface of [polar, cartesian, radio]) surface.refresh(!model.current);
}

function showAll() {
  showResult();
  showHealth(model);
  showReference(model);
  showLevels(model);
  showStorage(model);
  showCalibration(model);
  controls.follow(model.config, model.latest !== null);
  setText(byId("layout-caption"), describeLayout(model));
  setText(byId("noise-caption"), describeNoise(model));
  for (const surface of [layout, noise]) surface.refresh(!model.current);
}

function adopt(config) {
  // A poll can be overtaken by the answer to a change.
  const { sector, signals, config_version: version } = model.config;
  if (config.config_version >= version) model.config = config;
  showAll();
  // Every plot's range follows from the sector, and the rate of results from whether there are signals.
  if (String(model.config.sector) !== String(sector) || !model.config.signals !== !signals) link.open();
}

/** What is on show is cut down at once. The new connection then brings the signal's curves and history. */
function reselect(same) {
  const { current, selection } = model;
  const { hz, width } = selection;
  if (!same) Object.assign(model, { history: new History(), noise: null });
  if (current?.radio) {
    const signals = current.radio.signals.filter((signal) => hz === null || covers(signal, hz, width));
    model.current = { ...narrowed(current, selection), signals };
  }
  link.filter = selection.filter;
  link.open();
  showAll();
}

function hearBand() {
  const { current, config, selection } = model;
  model.banded = Boolean(current ? current.radio : config.signals);
  if (!model.banded) {
    model.band = new Band();
    selection.choose(null);
  } else if (current) {
    model.band.hear(current.radio, config, resultLifeS(config), selection);
    selection.follow();
  } else model.band.interrupt();
}

const link = new Link({
  opened(config, array, history, schema) {
    controls.build(schema);
    const domain = domainOf(array);
    Object.assign(model, { config, array, domain });
    controls.follow(config, model.latest !== null);
    const results = history.results.map((entry) => narrowed(entry, model.selection));
    model.history.load({ ...history, results }, domain, resultLifeS(config));
    model.view.cover(domain);
    byId("polar-box").classList.toggle("tall", array.mirror_deg !== 0);
    setText(byId("sense"), `angles ${hasAzimuth(array) ? "counter-clockwise from +x" : "from the line's upper end"}`);
    showView();
  },
  result(result) {
    const changed = result.state !== model.state;
    const current = result.state === "ok" ? result : null;
    Object.assign(model, {
      state: result.state,
      detail: result.detail,
      latest: result,
      current,
      heardAtS: nowS(),
    });
    if (current) model.scale.follow(current);
    else model.noise = null;
    model.history.add(result);
    hearBand();
    if (!changed) return showResult();
    showUnlock(false);
    showAll();
  },
  polled({ status, config, noise: body }) {
    Object.assign(model, { status, noise: noiseMap(body) });
    adopt(config);
  },
  closed(state, detail) {
    Object.assign(model, { state, detail, latest: null, current: null, status: null, noise: null });
    model.history.interrupt();
    model.band.interrupt();
    showAll();
    showUnlock(state === "locked");
  },
});

bindGestures(model.view, () => model.current?.sources ?? []);
bindRadio(radio, model);
bindEvents(model);
bindListen(model);
bindReference((reference) => {
  if (model.status) model.status.noise_reference = reference;
  showReference(model);
});
bindCalibration((fields) => {
  if (model.status) Object.assign(model.status.calibration, fields);
  showCalibration(model);
});
bindStorage(() => link.open());
bindUnlock(() => link.open());

// A double click is one order, or Undo would undo two. Only zooming is meant to add up.
const once = (event) => {
  if (event.detail < 2 || !event.target.closest("button, canvas") || event.target.closest("#spectra")) return;
  event.preventDefault();
  event.stopPropagation();
};
document.addEventListener("click", once, { capture: true });

// A hidden page costs nothing at either end. /history fills in what it missed.
document.addEventListener("visibilitychange", () =>
  document.hidden ? link.close("connecting") : link.open(),
);
setInterval(() => {
  if (document.hidden) return;
  waterfall.refresh();
  if (!model.current) radio.refresh();
}, 1000 * SLOT_S);
showAll();
link.filter = model.selection.filter;
if (!document.hidden) link.open();
