// Alerts in brief: where each leads, what it found, and a table of them.

import { html } from "../dom.js";
import { amount, duration, moment, percent } from "../format.js";
import { link } from "../route.js";
import { badge, table } from "./blocks.js";

const MEASURES = {
  volume: "Volume",
  f1: "F1",
  change: "Change",
  imbalance: "Imbalance",
  silence: "Silence",
};

/** The same address as the one that the alert's notices carry. */
export function alertLink({ rule, subject, window }) {
  return link("alerts", { rule, subject, at: window });
}

export function alertTitle({ rule, subject }) {
  return `${rule} on ${subject}`;
}

export function measureName(measure) {
  return MEASURES[measure] ?? measure;
}

export function statusBadge({ status }) {
  return status === "firing" ? badge("bad", "Firing") : badge("idle", "Resolved");
}

/** The value beside its threshold, in one line. */
export function finding({ measure, value, threshold, base, unit }) {
  if (measure === "silence") return `No frame for more than ${duration(threshold)}`;
  const share = base > 0 && measure !== "volume" ? ` (${percent(value / base)} of the volume)` : "";
  const side = value < threshold ? "below" : "above";
  const found = `${measureName(measure)} ${amount(value, unit)}${share}`;
  return `${found}, ${side} ${amount(threshold, unit)}`;
}

export function alertTable(alerts) {
  return table(
    [
      { title: "Status", cell: statusBadge },
      {
        title: "Alert",
        class: "wrap",
        cell: (alert) => html("a", { href: alertLink(alert) }, alertTitle(alert)),
      },
      { title: "Found", class: "wrap wide-only", cell: finding },
      {
        title: "Top flow",
        class: "wrap wide-only",
        cell: (alert) => html("code", {}, topFlow(alert)),
      },
      { title: "Began", cell: (alert) => moment(alert.began) },
      {
        title: "Lasted",
        class: "number wide-only",
        cell: ({ began, ended }) => ended !== null && duration(ended - began),
      },
    ],
    alerts,
  );
}

/** The key that rose most or, if none rose, that fell most. */
function topFlow({ rose, fell }) {
  return (rose[0] ?? fell[0])?.key;
}
