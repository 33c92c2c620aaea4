// Each channel's level as a bar, so that a loose cable shows at a glance.

import { clamp } from "../common/angles.js";
import { byId, element, fixed, setText } from "../common/text.js";

const RANGE_DB = 30;

const newRow = () =>
  element("li", "", element("span", "hint"), element("span", "bar", element("span")), element("span"));

export function showLevels({ status }) {
  const levels = status?.feed.levels ?? [];
  const list = byId("levels");
  if (list.children.length !== levels.length) list.replaceChildren(...levels.map(newRow));
  setText(byId("levels-caption"), levels.length ? "level in dB, as it arrives" : "no data");
  const top = Math.max(...levels.map(({ level_db: level }) => level ?? -Infinity));
  levels.forEach(({ channel, level_db: level }, i) => {
    const [name, bar, value] = list.children[i].children;
    const clipped = status.feed.clipped.includes(channel);
    list.children[i].classList.toggle("faulty", clipped || level === null);
    setText(name, String(channel));
    setText(value, level === null ? "silent" : `${clipped ? "▲ " : ""}${fixed(level, 1)}`);
    bar.firstChild.style.width = `${level === null ? 0 : 100 * clamp(1 + (level - top) / RANGE_DB, 0, 1)}%`;
  });
}
