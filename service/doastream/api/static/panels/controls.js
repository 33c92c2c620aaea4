// The settings form. It sends only what was edited, and follows other clients' changes in the rest.

import { byId, sentence, setText } from "../common/text.js";
import { hasToken, patchConfig, Refusal } from "../link/api.js";
import { fieldsOf } from "./fields.js";

const READ_ONLY =
  "Read-only: you come through a proxy or a network, and the service has no token. Give it one to allow changes.";

export class Controls {
  #fields = [];
  #schema = "";
  #config = null;
  #applied;
  #sending = false;

  /** `applied(config)` hears the service's answer to a change. */
  constructor(applied) {
    this.#applied = applied;
    byId("controls").addEventListener("submit", (event) => {
      event.preventDefault();
      if (!this.#sending) this.#send();
    });
    byId("controls").addEventListener("input", () => this.#report(""));
    byId("revert").addEventListener("click", () => {
      this.#fill(this.#fields);
      this.#report("");
    });
  }

  /** Edits outlast a reconnection, unless the service now takes other keys. */
  build(schema) {
    byId("docs-link").hidden = hasToken(); // A link could carry the token only in its URL.
    if (JSON.stringify(schema) === this.#schema) return;
    [this.#schema, this.#fields, this.#config] = [JSON.stringify(schema), fieldsOf(schema), null];
    byId("fields").replaceChildren(...this.#fields.map((field) => field.node));
  }

  follow(config, connected) {
    byId("controls").querySelector("fieldset").disabled = !connected || config.read_only;
    setText(byId("locked"), !connected ? "Changes need a connection." : config.read_only ? READ_ONLY : "");
    if (!config || config === this.#config) return;
    const untouched = this.#fields.filter((field) => !this.#isEdited(field));
    this.#config = config;
    this.#fill(untouched);
  }

  #isEdited(field) {
    return this.#config !== null && field.shown(this.#config) !== field.input.value;
  }

  #fill(fields) {
    for (const field of fields.filter((each) => this.#isEdited(each))) {
      field.input.value = field.shown(this.#config);
    }
    this.#markEdits();
  }

  #markEdits() {
    for (const field of this.#fields) field.input.classList.toggle("edited", this.#isEdited(field));
  }

  #report(outcome, refusal = "") {
    setText(byId("outcome"), outcome);
    setText(byId("refusal"), refusal);
    this.#markEdits();
  }

  async #send() {
    const edited = this.#fields.filter((field) => this.#isEdited(field));
    if (!edited.length) return this.#report("Nothing to change.");
    const sent = edited.map((field) => field.input.value);
    this.#sending = true;
    this.#report("Applying…");
    try {
      this.#applied(await patchConfig(Object.fromEntries(edited.map(({ name, value }) => [name, value]))));
      this.#fill(edited.filter((field, i) => field.input.value === sent[i]));
      this.#report("Applied.");
    } catch (error) {
      const unknown = "The service did not answer, so the change may not have been made.";
      this.#report(
        "",
        error instanceof Refusal && error.explained ? sentence(`Not applied: ${error.message}`) : unknown,
      );
    } finally {
      this.#sending = false;
    }
  }
}
