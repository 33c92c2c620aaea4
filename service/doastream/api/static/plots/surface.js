// A canvas that is drawn in CSS pixels at the screen's own resolution, in the theme's colours.

const darkScheme = matchMedia("(prefers-color-scheme: dark)");
const looks = new Map();
darkScheme.addEventListener("change", () => looks.clear());

/** A value from theme.css. */
export function look(name) {
  if (!looks.has(name)) looks.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`).trim());
  return looks.get(name);
}

/** 256 colours as [r, g, b], from the panel's own to the named one. */
export function ramp(hottest) {
  const channels = (name) => [1, 3, 5].map((at) => parseInt(look(name).slice(at, at + 2), 16));
  const [cold, hot] = [channels("panel"), channels(hottest)];
  return Array.from({ length: 256 }, (_, i) =>
    cold.map((from, k) => Math.round(from + ((hot[k] - from) * i) / 255)),
  );
}

/** The same as opaque pixels, for an ImageData. */
export const packed = (hottest) =>
  new Uint32Array(Uint8Array.from(ramp(hottest).flatMap((rgb) => [...rgb, 255])).buffer);

export class Surface {
  width = 0;
  height = 0;
  #paint;
  #onScreen = true;
  #pending = false;

  /** `paint(surface)` runs at most once a frame, and only while the canvas can be seen. */
  constructor(canvas, paint) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    this.#paint = paint;
    new ResizeObserver(([{ contentRect }]) => {
      [this.width, this.height] = [contentRect.width, contentRect.height];
      this.#draw();
    }).observe(canvas);
    // The margin has a plot redrawn before it scrolls in with an old picture.
    new IntersectionObserver(
      (entries) => {
        this.#onScreen = entries.at(-1).isIntersecting;
        this.refresh();
      },
      { rootMargin: "50%" },
    ).observe(canvas);
    darkScheme.addEventListener("change", () => this.refresh());
  }

  /** `always` is for a picture that must not outlast its data, even off screen. */
  refresh(always = false) {
    if (this.#pending || !(this.#onScreen || always)) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      this.#draw();
    });
  }

  #draw() {
    const { canvas, context } = this;
    if (this.width < 80 || this.height < 80) return;
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    context.clearRect(0, 0, width, height);
    context.save();
    context.scale(devicePixelRatio, devicePixelRatio);
    context.lineJoin = "round";
    this.#paint(this);
    context.restore();
  }

  /** Strokes each list of [x, y] points. */
  lines(paths, colour, width = 1, dash = []) {
    this.#trace(paths);
    Object.assign(this.context, { strokeStyle: look(colour), lineWidth: width });
    this.context.setLineDash(dash);
    this.context.stroke();
    this.context.setLineDash([]);
  }

  /** Horizontal and vertical hairlines, on whole pixels of the screen. */
  rules(paths, colour) {
    const pixels = Math.max(1, Math.floor(devicePixelRatio));
    const snap = (value) => (Math.round(value * devicePixelRatio) + (pixels % 2) / 2) / devicePixelRatio;
    this.lines(
      paths.map((path) => path.map((point) => point.map(snap))),
      colour,
      pixels / devicePixelRatio,
    );
  }

  area(points, colour, opacity = 1) {
    this.#trace([points]);
    Object.assign(this.context, { fillStyle: look(colour), globalAlpha: opacity });
    this.context.fill();
    this.context.globalAlpha = 1;
  }

  text(text, [x, y], { colour = "muted", align = "center", bold = false, halo = false } = {}) {
    const { context } = this;
    this.#font(bold);
    Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: look(colour) });
    if (halo) {
      Object.assign(context, { strokeStyle: look("panel"), lineWidth: 3 });
      context.strokeText(text, x, y);
    }
    context.fillText(text, x, y);
  }

  measure(text, bold = false) {
    this.#font(bold);
    return this.context.measureText(text).width;
  }

  clipped({ left, top, right, bottom }, paint) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(left, top, right - left, bottom - top);
    this.context.clip();
    paint();
    this.context.restore();
  }

  #font(bold) {
    this.context.font = `${bold ? "700 12px" : "11px"} ${look("sans")}`;
  }

  #trace(paths) {
    const { context } = this;
    context.beginPath();
    for (const path of paths) path.forEach(([x, y], i) => (i ? context.lineTo(x, y) : context.moveTo(x, y)));
  }
}

export const vertical = (x, top, bottom) => [top, bottom].map((y) => [x, y]);
export const horizontal = (y, left, right) => [left, right].map((x) => [x, y]);

export const corners = ({ left, top, right, bottom }) => [
  [left, top],
  [right, top],
  [right, bottom],
  [left, bottom],
  [left, top],
];
