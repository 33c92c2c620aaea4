"""The real service with a feed that a test can stop, and a browser tab that records what goes wrong."""

from contextlib import ExitStack

from tests.support.publisher import Publisher
from tests.support.service import ServiceProcess
from tests.support.waiting import DEADLINE_S, wait_for

_PIXELS = """([id, name]) => {
  const canvas = document.getElementById(id);
  const hex = getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  const found = [];
  for (let i = 0; i < data.length; i += 4) {
    if (data[i + 3] < 128 || wanted.some((value, k) => Math.abs(data[i + k] - value) > 24)) continue;
    found.push([(i / 4) % canvas.width, Math.floor(i / 4 / canvas.width)]);
  }
  return found.map(([x, y]) => [x / canvas.width, y / canvas.height]);
}"""


class Rig(ExitStack):
    def __init__(self, samples, *flags, window=None, **header):
        super().__init__()
        self._samples, self._header = samples, header
        self._publisher = self.enter_context(Publisher())
        window = window or ("--window", len(samples))
        words = ("--input", self._publisher.url, *window, "--update-rate", 10, *flags)
        self.service = self.enter_context(ServiceProcess("serve", *words))
        self.url = f"http://{self.service.address}/"
        self._feed = self.enter_context(ExitStack())
        self.start_feed()

    def start_feed(self, samples=None):
        self.stop_feed()
        samples = self._samples if samples is None else samples
        self._feed.enter_context(self._publisher.streaming(samples, interval_s=0.1, **self._header))

    def stop_feed(self):
        self._feed.close()


class Tab:
    def __init__(self, page):
        self.page, self.errors, self.crashes, self.urls = page, [], [], []
        page.set_default_timeout(1000 * DEADLINE_S)
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.crashes.append(str(error)))
        page.on("request", lambda request: self.urls.append(request.url))
        page.on("websocket", lambda socket: self.urls.append(socket.url.replace("ws", "http", 1)))

    def until_text(self, selector, text):
        wait_for(lambda: self.page.text_content(selector), lambda shown: text in shown)

    def until_state(self, word):
        self.until_text("#state", word)

    def rows(self):
        script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        return self.page.locator("#sources tbody tr").evaluate_all(script)

    def angles_deg(self):
        return sorted(float(text[:-1]) for text in self.page.locator("td.angle").all_text_contents())

    def spilling(self):
        """Whatever is wider than its place, or than the screen."""
        return self.page.evaluate("""[...document.querySelectorAll("html, header, .panel, #rows, td, th")]
            .filter(node => node.scrollWidth > node.clientWidth || node.offsetWidth > innerWidth)
            .map(node => node.outerHTML)""")

    def pixels(self, canvas, colour):
        """Where a canvas shows a theme colour, as (x, y) shares of its size."""
        return self.page.evaluate(_PIXELS, [canvas, colour])
