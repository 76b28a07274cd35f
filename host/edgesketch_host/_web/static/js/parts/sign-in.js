// The form that asks for the token. The token goes in a header only, never in an address.

import { html } from "../dom.js";
import { recall, remember } from "../storage.js";
import { card, empty, note } from "./blocks.js";

export function signInForm(onSignIn) {
  const input = html("input", {
    type: "password",
    required: true,
    pattern: "\\s*[!-~]+\\s*", // what a header can carry
    autocomplete: "current-password",
    "aria-label": "Token",
    placeholder: "Token",
  });
  const submit = (event) => {
    event.preventDefault();
    remember("token", input.value.trim());
    onSignIn();
  };
  return card(
    empty(
      "This dashboard needs its token",
      "Whoever runs the host set it in host.toml, under [web].",
      html(
        "form",
        { class: "toolbar", onsubmit: submit },
        input,
        html("button", { class: "primary" }, "Sign in"),
      ),
      recall("token") ? note("bad", "The host did not accept that token.") : null,
    ),
  );
}
