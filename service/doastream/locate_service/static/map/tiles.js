// Map tiles. Where the server lacks one, as beyond its highest zoom, part of a coarser one is enlarged.

const MOST_LEVELS_UP = 8;
const RETRY_MS = 4000;

/** `onFailing` is told whether no tile in view can be had. */
export function tileLayer(url, maxNativeZoom, onFailing) {
  const layer = L.gridLayer({ maxZoom: 21, maxNativeZoom });
  const tiles = new Map(); // By image: its place, its state, and how to tell Leaflet that it has loaded.
  let zoom, timer;

  const inState = (state) => [...tiles].filter(([, tile]) => tile.state === state && tile.z === zoom);

  function settle(tile, state) {
    const hasRecovered = tile.state === "missing" && state === "shown";
    tile.state = state;
    if (hasRecovered) for (const [image, other] of inState("missing")) load(image, Object.assign(other, { state: "loading" }));
    onFailing(inState("missing").length > 0 && inState("shown").length === 0);
  }

  function load(image, tile, up = 0) {
    const scale = 2 ** up;
    const [x, y, z] = [tile.x >> up, tile.y >> up, tile.z - up];
    image.onerror = () => (z > 0 && up < MOST_LEVELS_UP ? load(image, tile, up + 1) : settle(tile, "missing"));
    image.onload = () => {
      const size = layer.getTileSize().x;
      const [left, top] = [tile.x % scale, tile.y % scale].map((part) => part * size);
      const rest = (scale - 1) * size;
      Object.assign(image.style, {
        width: `${scale * size}px`,
        height: `${scale * size}px`,
        margin: `${-top}px 0 0 ${-left}px`,
        clipPath: `inset(${top}px ${rest - left}px ${rest - top}px ${left}px)`,
      });
      tile.done(null, image);
      settle(tile, "shown");
    };
    const [s, r] = ["abc"[(x + y) % 3], L.Browser.retina ? "@2x" : ""];
    image.src = L.Util.template(url, { x, y, z, "-y": 2 ** z - 1 - y, s, r });
  }

  layer.createTile = ({ x, y, z }, done) => {
    // Public tile servers want to know the site that asks.
    const image = Object.assign(new Image(), { alt: "", referrerPolicy: "origin" });
    zoom = z;
    tiles.set(image, { x, y, z, done, state: "loading" });
    load(image, tiles.get(image));
    return image;
  };

  // One tile finds out whether the server is back.
  function retry() {
    const missing = inState("missing");
    if (missing.length) load(...missing[Math.floor(Math.random() * missing.length)]);
  }

  return layer.on({
    tileunload({ tile: image }) {
      image.onload = image.onerror = null;
      tiles.delete(image);
    },
    add: () => (timer = setInterval(retry, RETRY_MS)),
    remove: () => clearInterval(timer),
  });
}
