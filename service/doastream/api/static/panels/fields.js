// One control for each key of PATCH /config, made from its JSON schema, so that a new setting needs no code here.

import { element, hertz, sentence, setText } from "../common/text.js";

const UNITS = { deg: "°", count: "", Hz: "" };

/** Every shape that a value may take. */
function shapesOf(node, schema) {
  if (node.$ref) return shapesOf(schema.$defs[node.$ref.split("/").at(-1)], schema);
  return (node.anyOf ?? node.oneOf)?.flatMap((each) => shapesOf(each, schema)) ?? [node];
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

class Field {
  #types;
  #choices;
  #format;
  #problem = Object.assign(element("p", "problem"), { role: "alert" });

  constructor(name, key, schema) {
    const shapes = shapesOf(key, schema).filter(({ type }) => type !== "null");
    const choices = shapes.map((shape) => shape.enum ?? (shape.type === "boolean" ? [true, false] : null));
    this.name = name;
    this.#types = new Set(shapes.map(({ type }) => (type === "integer" ? "number" : type)));
    this.#choices = choices.every(Boolean) ? choices.flat() : null;
    this.input = this.#choices
      ? element("select", "", new Option("default", ""), ...this.#choices.map((each) => new Option(each)))
      : Object.assign(element("input"), { spellcheck: false, autocapitalize: "none" });
    this.#format = key["x-unit"] === "Hz" ? hertz : String;
    if (this.#format === hertz) this.input.placeholder = "Hz, kHz or MHz";
    this.title = (key.title ?? name).replace(/ \w/g, (start) => start.toLowerCase());
    const label = element("label", "", this.title);
    const help = element("p", "hint", key.description ?? "");
    label.htmlFor = this.input.id = `set-${name}`;
    this.input.setAttribute("aria-describedby", (help.id = `help-${name}`));
    const unit = element("span", "hint", UNITS[key["x-unit"]] ?? key["x-unit"] ?? "");
    this.node = element("div", "field", label, element("div", "pair", this.input, unit), this.#problem, help);
  }

  refuse(reason) {
    setText(this.#problem, reason);
    this.input.ariaInvalid = Boolean(reason);
    if (reason) this.input.focus();
  }

  /** The value in force, as it would be typed. */
  shown(config) {
    const value = config[this.name] ?? "";
    if (typeof value !== "object") return Number.isFinite(value) ? this.#format(value) : String(value);
    const ranges = Array.isArray(value[0]) ? value : [value];
    if (this.#types.has("string") && ranges.every((ends) => ends.length === 2 && ends.every(Number.isFinite))) {
      return ranges.map((ends) => ends.map(this.#format).join(":")).join(", ");
    }
    return JSON.stringify(value, (_, item) => (typeof item === "boolean" ? Number(item) : item));
  }

  /** Blank restores the default. What is not understood goes as typed, for the service to read or refuse. */
  get value() {
    const text = this.input.value.trim().replaceAll("−", "-");
    if (text === "") return null;
    if (this.#choices) return this.#choices.find((each) => String(each) === text);
    if (this.#types.has("number") && Number.isFinite(Number(text))) return Number(text);
    return /^[[{]/.test(text) && (this.#types.has("array") || this.#types.has("object")) ? parsed(text) : text;
  }
}

/** A refusal with the form's labels for the service's keys and flags, and which of `edited` it is about, if that shows. */
export function placed(reason, fields, edited) {
  const named = (word) => fields.find(({ name }) => name === word.replace(/^--/, "").replaceAll("-", "_"));
  const blamed = reason.match(/[\w-]+/g).map(named).find((field) => edited.includes(field));
  const worded = reason.replace(/--[\w-]+|^\w+(?= is refused)/g, (word) => named(word)?.title ?? word);
  return [sentence(worded), edited.length === 1 ? edited[0] : blamed];
}

export const fieldsOf = (schema) =>
  Object.entries(schema.properties).map(([name, key]) => new Field(name, key, schema));
