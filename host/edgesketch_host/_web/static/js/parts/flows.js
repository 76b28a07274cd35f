// Heavy keys in two lists, the positive and the negative, with bars to one scale.

import { html } from "../dom.js";
import { amount, count, signed } from "../format.js";

const FINGERPRINT = /^#[0-9a-f]{8}$/;
const UNNAMED = "A fingerprint: this key was not among the largest that the nodes name.";
const TITLES = {
  change: ["Flows that rose", "Flows that fell"],
  sides: ["More on the first side", "More on the second side"],
  alone: ["Largest flows", "Below zero"],
};

/** At most `most` each way of the {key, value} in `heavy`. `kind` says what their signs mean. */
export function flowLists(heavy, unit, { most, kind = "change" }) {
  const largest = Math.max(...heavy.map(({ value }) => Math.abs(value)));
  const write = kind === "alone" ? amount : signed;
  const row = ({ key, value }) =>
    html(
      "li",
      {},
      html("code", { title: FINGERPRINT.test(key) && UNNAMED }, key),
      html("b", {}, write(value, unit)),
      html("span", { class: "bar", style: { width: `${(100 * Math.abs(value)) / largest}%` } }),
    );
  const list = (title, tone, flows) =>
    html(
      "div",
      { class: `flows ${tone}` },
      html(
        "h3",
        {},
        title,
        flows.length > most && html("small", {}, ` ${most} of ${count(flows.length)}`),
      ),
      flows.length
        ? html("ol", {}, flows.slice(0, most).map(row))
        : html("small", {}, "None stands out."),
    );
  const [above, below] = [1, -1].map((sign) =>
    heavy.filter(({ value }) => Math.sign(value) === sign),
  );
  return [
    list(TITLES[kind][0], kind === "alone" ? "volume" : "rose", above),
    (kind !== "alone" || below.length > 0) && list(TITLES[kind][1], "fell", below),
  ];
}
