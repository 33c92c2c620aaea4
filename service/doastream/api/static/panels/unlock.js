// Asks for the token when the service wants one.

import { byId, setText } from "../common/text.js";
import { hasToken, setToken } from "../link/api.js";

export function bindUnlock(retry) {
  byId("unlock").addEventListener("submit", (event) => {
    event.preventDefault();
    setToken(byId("token").value.trim());
    byId("token").value = "";
    setText(byId("token-problem"), "");
    retry();
  });
}

export function showUnlock(locked) {
  byId("unlock").hidden = !locked;
  if (!locked) return;
  setText(byId("token-problem"), hasToken() ? "The service did not accept that token." : "");
  byId("token").focus();
}
