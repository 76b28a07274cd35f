// Volume above change, over the same time, with their thresholds, alerts and gaps.

import { Chart } from "../chart/chart.js";
import { changePoint, perStep, volumePoint, withBlanks } from "../chart/points.js";
import { html, show } from "../dom.js";
import { amount, certainty, count, duration, plural, rate, span } from "../format.js";
import { go } from "../route.js";
import { alertLink, alertTitle } from "./alert-list.js";
import { heading } from "./blocks.js";

const CHANGE_MEASURES = ["change", "imbalance"];

export function trafficCharts() {
  let folds = [];
  const handlers = {
    onSelect: (point) => {
      const { start, end } =
        (!point.source && folds.find((fold) => overlaps(fold, point))) || point;
      go({ at: start, until: end });
    },
    onZoom: ({ start, end }) => go({ range: end - start, end, at: null, until: null }),
  };
  const volume = new Chart({ label: "Volume over time", tone: "volume", ...handlers });
  const change = new Chart({ label: "Change over time", tone: "change", ...handlers });
  const [volumeTitle, changeTitle] = [html("div", {}), html("div", {})];
  const legend = html("ul", { class: "legend" });

  function draw(series, { fleet, unit, selected }) {
    const { start, end, step } = series;
    const due = fleet.now - fleet.window - fleet.grace;
    const layersOf = (measure, toPoint) => ({
      start,
      end,
      unit,
      selected,
      points: withBlanks(
        series.points.map((point) => toPoint(point, step)),
        series,
        due,
      ),
      thresholds: series.thresholds.filter((line) => line.measure === measure),
      marks: marksOf(series, measure, fleet.window),
    });
    folds = series.folds.map((fold) => ({ ...fold, value: perStep(fold.volume, fold, step) }));
    const progress =
      series.points.some((point) => point.pending) && html("small", {}, "estimating…");
    show(volumeTitle, heading("Volume", `per ${duration(step)}, exact`));
    show(
      changeTitle,
      heading("Change", `flow by flow, against the ${duration(step)} before`, progress),
    );
    show(legend, legendOf(series));
    volume.draw({
      ...layersOf("volume", volumePoint),
      folds,
      describe: (p) => describeVolume(p, folds, unit),
    });
    change.draw({ ...layersOf("change", changePoint), describe: (p) => describeChange(p, unit) });
  }

  const titled = (title, chart) => html("div", {}, title, chart.element);
  const parts = [titled(volumeTitle, volume), titled(changeTitle, change), legend];
  return { element: html("section", { class: "card stack charts" }, parts), draw };
}

function marksOf(series, chart, window) {
  return series.alerts
    .filter(({ measure }) => CHANGE_MEASURES.includes(measure) === (chart === "change"))
    .map((alert) => ({
      start: alert.began,
      end: alert.firing ? series.end : (alert.ended ?? alert.window + window),
      shaded: !alert.firing || alert.measure !== "silence" || alert.subject === series.subject,
      href: alertLink(alert),
      label: alertTitle(alert),
    }));
}

function legendOf({ thresholds, alerts, folds }) {
  const entries = [
    ["band", "95% interval"],
    thresholds.length > 0 && ["threshold", "Threshold"],
    alerts.length > 0 && ["mark", "Alert"],
    ["partial", "Nodes missing"],
    folds.length > 0 && ["fold", "Counted offline"],
    ["gap", "No data"],
  ];
  return entries.filter(Boolean).map(([name, text]) => html("li", { class: name }, text));
}

function describeVolume(point, folds, unit) {
  const offline = folds
    .filter((fold) => overlaps(fold, point))
    .map((fold) => `${amount(fold.volume, unit)} counted offline, ${span(fold)}`);
  if (!point.source) return tooltip(point, point.pending ? "Not due yet" : "No data", ...offline);
  const { volume, complete, partial, missing, closed } = point.source;
  return tooltip(
    point,
    amount(volume, unit),
    closed ? rate(volume, unit, point.end - point.start) : "so far; still open",
    `${count(complete)} of ${plural(complete + partial + missing, "node")} complete`,
    ...offline,
  );
}

function describeChange(point, unit) {
  const change = point.source?.change;
  if (change) {
    return tooltip(
      point,
      amount(change.f1, unit),
      certainty(change, unit),
      `over ${plural(change.nodes, "node")}`,
    );
  }
  if (point.pending) return tooltip(point, "Not estimated yet");
  return tooltip(
    point,
    "No data",
    point.source && "No node covers both this span and the one before.",
  );
}

export function tooltip(point, value, ...remarks) {
  return [
    html("small", {}, span(point)),
    html("strong", {}, value),
    remarks.filter(Boolean).map((remark) => html("small", {}, remark)),
  ];
}

function overlaps(a, b) {
  return a.start < b.end && b.start < a.end;
}
