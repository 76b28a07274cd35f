// One alert, as its notices link to it: what was compared, the rule's readings, flows and nodes.

import { Chart } from "../chart/chart.js";
import { withBlanks } from "../chart/points.js";
import { html, show } from "../dom.js";
import { amount, certainty, duration, moment, percent, plural, sentence } from "../format.js";
import { alertLink, alertTitle, measureName, statusBadge } from "../parts/alert-list.js";
import { card, empty, figures, heading, note, someOf, table } from "../parts/blocks.js";
import { flowLists } from "../parts/flows.js";
import { tooltip } from "../parts/traffic-charts.js";
import { integer, link } from "../route.js";

const WINDOWS_BEFORE = 40;
const WINDOWS_AFTER = 20;
const FLOWS_SHOWN = 10;

export function alertView() {
  const [summary, flows, nodes, chartTitle] = [card(), card(), card(), html("div", {})];
  let alert = null;
  const open = (changes) => (location.hash = trafficLink(alert, changes));
  const chart = new Chart({
    label: "The rule's readings over time",
    tone: "change",
    onSelect: ({ start }) => open({ at: start }),
    onZoom: ({ start, end }) => open({ at: null, range: end - start, end }),
  });
  const readings = html("section", { class: "card", hidden: true }, chartTitle, chart.element);

  async function update({ params, fleet, get }) {
    const [{ rule, subject }, at] = [params, integer(params.at) ?? 0];
    [alert] = (await get("alerts", { rule, subject, start: at, end: at + 1, limit: 1 })).alerts;
    show(summary, alert ? summaryOf(alert) : notFound(params));
    show(nodes, alert?.nodes.length > 0 && nodesOf(alert));
    show(flows, alert && alert.measure !== "silence" && flowsOf(alert));
    const data = alert && (await fetchReadings(get, alert, fleet));
    readings.hidden = !data;
    if (!data) return;
    show(chartTitle, heading(measureName(alert.measure), "as the rule read it in each window"));
    chart.setTone(alert.measure === "volume" ? "volume" : "change");
    chart.draw(data);
  }

  const details = html("div", { class: "split" }, flows, nodes);
  return { element: html("div", { class: "stack" }, summary, readings, details), update };
}

function trafficLink({ stream, subject, measure, window }, changes) {
  return link("overview", {
    stream: measure === "silence" ? null : stream,
    subject,
    at: window,
    ...changes,
  });
}

function notFound({ rule, subject }) {
  const others = html(
    "a",
    { href: link("alerts", { rule, subject }) },
    "Other alerts of this rule",
  );
  return empty(
    "This alert is not stored here",
    "It may be too old to be kept, or the link may be for another host.",
    others,
  );
}

function summaryOf(alert) {
  const { began, ended, missing } = alert;
  return [
    html(
      "div",
      { class: "toolbar spread" },
      html(
        "div",
        { class: "toolbar" },
        html("h1", {}, alertTitle(alert)),
        statusBadge(alert),
        html("small", {}, alert.severity),
      ),
      html("a", { class: "button", href: trafficLink(alert) }, "Show the traffic"),
    ),
    figures(
      ...valueAndThreshold(alert),
      ["Began", moment(began), alert.late && "found in data that came late"],
      ended !== null && ["Lasted", duration(ended - began), `until ${moment(ended)}`],
    ),
    html("p", { class: "muted" }, `Compared: ${alert.compared}.`),
    alert.resolution ? note("good", "Resolved. ", sentence(alert.resolution)) : null,
    missing.length > 0 && note("warn", `Nodes missing: ${someOf(missing, alert.missing_count)}.`),
  ];
}

function valueAndThreshold(alert) {
  const { measure, value, threshold, base, unit } = alert;
  if (measure === "silence")
    return [
      ["Last frame", moment(alert.start)],
      ["Silence allowed", duration(threshold)],
    ];
  const share = (part) =>
    base > 0 && measure !== "volume" && `${percent(part / base)} of the volume`;
  return [
    [measureName(measure), amount(value, unit), share(value), certainty(alert, unit)],
    ["Threshold", amount(threshold, unit), share(threshold)],
  ];
}

function flowsOf({ rose, fell, unit, measure, keys_compared }) {
  const kind = { imbalance: "sides", f1: "alone" }[measure] ?? "change";
  return [
    heading("Flows", keys_compared || null),
    html(
      "div",
      { class: "halves" },
      flowLists([...rose, ...fell], unit, { most: FLOWS_SHOWN, kind }),
    ),
  ];
}

function nodesOf(alert) {
  const name = ({ node }) => html("a", { href: trafficLink(alert, { subject: node }) }, node);
  return [
    heading(
      "Nodes",
      alert.node_count > alert.nodes.length && `the largest of ${plural(alert.node_count, "node")}`,
    ),
    table(
      [
        { title: "Node", class: "wrap", cell: name },
        { title: "Volume", class: "number", cell: ({ value }) => amount(value, alert.unit) },
      ],
      alert.nodes,
    ),
  ];
}

/** What the chart draws, or null where the rule keeps no readings. */
async function fetchReadings(get, alert, { window: step, now, grace }) {
  const { rule, subject, unit, window } = alert;
  const start = Math.max(0, window - WINDOWS_BEFORE * step);
  const end = Math.max(window + step, Math.min(window + WINDOWS_AFTER * step, now - (now % step)));
  const { readings } = await get("readings", { rule, subject, start, end });
  const known = readings
    .filter(({ verdict }) => verdict !== "no data")
    .map((reading) => ({ ...reading, start: reading.window, end: reading.window + step }));
  if (known.length === 0) return null;
  const levels = known
    .filter(({ threshold }) => threshold !== null)
    .map((p) => ({ ...p, value: p.threshold }));
  return {
    start,
    end,
    unit,
    points: withBlanks(known, { start, end, step }, now - step - grace),
    thresholds: levels.length ? [{ rule: "threshold", points: levels }] : [],
    marks: [
      {
        start: alert.began,
        end: alert.ended ?? end,
        shaded: true,
        href: alertLink(alert),
        label: alertTitle(alert),
      },
    ],
    describe: (point) => describeReading(point, unit),
  };
}

function describeReading(point, unit) {
  if (!point.verdict) return tooltip(point, "No reading");
  const threshold = point.threshold !== null && `threshold ${amount(point.threshold, unit)}`;
  if (point.value !== null)
    return tooltip(point, amount(point.value, unit), certainty(point, unit), threshold);
  const bounds = `${amount(point.low, unit)} to ${amount(point.high, unit)}`;
  return tooltip(point, bounds, "the exact totals decided, with no estimate", threshold);
}
