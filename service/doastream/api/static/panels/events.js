// What was heard: the latest events in a table, and a picture of all of them over an hour, a day or a week.

import { headingOf, multiples } from "../common/angles.js";
import { byId, degrees, duration, element, figures, fixed, HERTZ, NONE, setText, unitFor } from "../common/text.js";
import { get, reasonFor, save } from "../link/api.js";
import { corners, horizontal, look, Surface, vertical } from "../plots/surface.js";

const POLL_MS = 1000;
const ROWS = 50;
const clock = (options) => (timeS) => new Date(1000 * timeS).toLocaleString([], { hourCycle: "h23", ...options });
const HOUR = { hour: "2-digit", minute: "2-digit" };
const dated = clock({ month: "short", day: "numeric", ...HOUR, second: "2-digit" });
// By the seconds on show: those between ticks, and a tick's label.
const TICKS = { 3600: [900, clock(HOUR)], 86400: [21600, clock(HOUR)], 604800: [86400, clock({ weekday: "short" })] };

export function bindEvents(model) {
  let [histogram, asked, dueMs, busy] = [null, "", 0, false];
  const surface = new Surface(byId("event-plot"), () => histogram && paint(surface, histogram));
  const spanS = () => Number(byId("event-span").value);

  async function poll() {
    if (busy || document.hidden || !model.latest) return;
    busy = true;
    try {
      const { events } = await get(`events?limit=${ROWS}`);
      const headed = headingOf(model) !== null || events.some((event) => event.bearing_deg !== null);
      showTable(events.reverse(), headed);
      const path = `events/histogram?since=-${spanS()}&of=${headed ? "bearing" : "angle"}`;
      if (path !== asked || performance.now() > dueMs) {
        histogram = { ticks: TICKS[spanS()], ...(await get(path, 60_000)) };
        [asked, dueMs] = [path, performance.now() + spanS()]; // a thousandth of the span, which is a pixel
        surface.refresh(true);
      }
      setText(byId("events-problem"), "");
    } catch (error) {
      if (model.latest) setText(byId("events-problem"), `The events are not current: ${reasonFor(error)}.`);
    }
    busy = false;
  }

  setInterval(poll, POLL_MS);
  byId("event-span").addEventListener("change", poll);
  byId("events-csv").addEventListener("click", async () => {
    try {
      await save(`events.csv?since=-${spanS()}`, 600_000);
    } catch (error) {
      setText(byId("events-problem"), `Nothing was saved: ${reasonFor(error)}.`);
    }
  });
}

function showTable(events, headed) {
  const body = byId("event-table").tBodies[0];
  setText(byId("event-heading"), headed ? "Bearing" : "Angle");
  byId("no-events").hidden = events.length > 0;
  while (body.rows.length > events.length) body.lastChild.remove();
  events.sort((a, b) => b.open - a.open);
  events.forEach((event, i) => {
    const row = body.rows[i] ?? body.appendChild(element("tr", "", ...Array.from({ length: 5 }, () => element("td"))));
    const given = (name, format, otherwise = NONE) => (event[name] === null ? otherwise : format(event[name]));
    const direction = given(headed ? "bearing_deg" : "angle_deg", (angle) => degrees(angle, 1));
    const mirror = given("mirror_bearing_deg", (angle) => ` or\xa0${degrees(angle, 1)}`, "");
    row.classList.toggle("open", event.open);
    [
      dated(event.start),
      duration(event.end - event.start) + (event.open ? ", on" : ""),
      given("frequency_hz", (hz) => `${figures(hz / HERTZ[unitFor(hz)], 7)} ${unitFor(hz)}`),
      direction + given("std_deg", (std) => ` ±\xa0${fixed(Math.max(std, 0.1), 1)}°`, "") + mirror,
      given("snr_db", (snr) => `${fixed(snr, 0)}\xa0dB`),
    ].forEach((text, k) => setText(row.cells[k], text));
  });
}

function paint(surface, { since, until, of, counts, ticks: [stepS, label] }) {
  const box = { left: 38, right: surface.width - 16, top: 8, bottom: surface.height - 20 };
  const [width, height] = [box.right - box.left, box.bottom - box.top];
  const y = (angle) => box.bottom - (angle / 360) * height;
  for (const angle of multiples(90, 0, 360)) {
    surface.rules([horizontal(y(angle), box.left, box.right)], "grid");
    surface.text(`${angle}°`, [box.left - 5, y(angle)], { align: "right" });
  }
  const zoneS = 60 * new Date(1000 * until).getTimezoneOffset();
  for (const localS of multiples(stepS, since - zoneS, until - zoneS)) {
    const x = box.left + ((localS + zoneS - since) / (until - since)) * width;
    surface.rules([vertical(x, box.top, box.bottom + 3)], "grid");
    surface.text(label(localS + zoneS), [x, box.bottom + 12]);
  }
  surface.rules([corners(box)], "edge");
  const most = counts.flat().reduce((a, b) => Math.max(a, b));
  const [across, up] = [width / counts.length, height / counts[0].length];
  surface.context.fillStyle = look("heat");
  counts.forEach((column, i) =>
    column.forEach((count, k) => {
      if (!count) return;
      // A lone event must show beside a thousand.
      surface.context.globalAlpha = 0.5 + (0.5 * Math.log(count + 1)) / Math.log(most + 1);
      const tall = Math.max(up, 3);
      surface.context.fillRect(box.left + i * across, box.bottom - (k + 0.5) * up - tall / 2, Math.max(across, 3), tall);
    }),
  );
  setText(byId("event-caption"), most ? `${of} against time; stronger marks hold more events` : "none in this time");
}
