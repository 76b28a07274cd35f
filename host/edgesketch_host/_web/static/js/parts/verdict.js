// The first thing on the screen: is anything wrong, where, and which flows?

import { html } from "../dom.js";
import { count, moment, plural, signed } from "../format.js";
import { link } from "../route.js";
import { alertLink, alertTitle, finding } from "./alert-list.js";

export const ALERTS_SHOWN = 3;
const FLOWS_SHOWN = 2;
const RECENT_SECONDS = 3600;
const ROUTINE = "duplicate"; // delivery is at least once

/** `firing` are the newest few of the alerts that fire. */
export function verdict(fleet, firing) {
  const [tone, title] = headline(fleet);
  const more = fleet.states.firing - firing.length;
  return html(
    "section",
    { class: `card stack verdict ${tone}` },
    html(
      "div",
      { class: "heading" },
      html("h1", { class: "dot" }, title),
      html(
        "p",
        { class: "muted" },
        remarks(fleet).map((remark, index) => [index > 0 && " · ", remark]),
      ),
    ),
    firing.length > 0 && html("ul", { class: "stack" }, firing.map(entry)),
    more > 0 &&
      html("a", { href: link("alerts", { status: "firing" }) }, `and ${count(more)} more`),
  );
}

/** "All clear" is said only when something is watching, and has data to watch. */
function headline({ states, nodes, problems, warnings, rules }) {
  if (states.firing) return ["bad", `${plural(states.firing, "alert")} firing`];
  if (problems.length) return ["bad", "The host needs attention"];
  if (warnings.length) return ["warn", "The host needs attention"];
  if (nodes.silent) return ["warn", `${plural(nodes.silent, "node")} silent`];
  if (!nodes.ok) return ["idle", "No node is reporting"];
  if (!rules) return ["idle", "No alert rules are set"];
  if (states.pending) return ["warn", `${plural(states.pending, "alert")} pending`];
  return states["no data"] || !states.ok ? ["idle", "No alerts firing"] : ["good", "All clear"];
}

function remarks({ nodes, states, refusals, now }) {
  const expected = nodes.ok + nodes.silent + nodes.unheard;
  const isRefusing = refusals.some(
    ({ reason, time }) => reason !== ROUTINE && now - time < RECENT_SECONDS,
  );
  const remark = (view, text) => html("a", { href: link(view) }, text);
  return [
    remark("nodes", `${count(nodes.ok)} of ${plural(expected, "node")} reporting`),
    states["no data"] > 0 && remark("alerts", `${plural(states["no data"], "check")} without data`),
    states.learning > 0 &&
      remark("alerts", `${plural(states.learning, "threshold")} being learned`),
    isRefusing && remark("nodes", "messages refused in the last hour"),
  ].filter(Boolean);
}

function entry(alert) {
  const flows = [...alert.rose, ...alert.fell].sort(
    (a, b) => Math.abs(b.value) - Math.abs(a.value),
  );
  return html(
    "li",
    {},
    html(
      "div",
      {},
      html("a", { href: alertLink(alert) }, html("strong", {}, alertTitle(alert))),
      html("span", { class: "muted" }, ` since ${moment(alert.began)}`),
      html("p", {}, finding(alert)),
    ),
    html(
      "div",
      { class: "keys" },
      flows
        .slice(0, FLOWS_SHOWN)
        .map(({ key, value }) => [
          html("b", { class: `toned ${value > 0 ? "rose" : "fell"}` }, signed(value, alert.unit)),
          html("code", {}, key),
        ]),
    ),
  );
}
