// The settings form. It sends only what was edited, and follows other clients' changes in the rest.

import { byId, setText } from "../common/text.js";
import { hasToken, patchConfig, Refusal } from "../link/api.js";
import { fieldsOf, placed } from "./fields.js";

const READ_ONLY =
  "Read-only: you come through a proxy or a network, and the service has no token. Give it one to allow changes.";

export class Controls {
  #fields = [];
  #schema = "";
  #config = null;
  #applied;
  #sending = false;
  #claimed = []; // The fields that "Applied." speaks of.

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
    if (this.#claimed.some((field) => field.shown(config) !== field.shown(this.#config))) {
      this.#report("Changed since, by another client or a restart.");
    }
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

  /** A refusal stands at the field `at`, or else under the form. */
  #report(outcome, refusal = "", at = null) {
    this.#claimed = [];
    setText(byId("outcome"), outcome);
    setText(byId("refusal"), at ? "" : refusal);
    for (const field of this.#fields) field.refuse(field === at ? refusal : "");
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
      this.#claimed = edited;
    } catch (error) {
      if (error instanceof Refusal && error.explained) {
        this.#report("Not applied.", ...placed(error.message, this.#fields, error.status === 422 ? edited : []));
      } else this.#report("", "The service did not answer, so the change may not have been made.");
    } finally {
      this.#sending = false;
    }
  }
}
