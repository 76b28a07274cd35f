// The first screen: the verdict, volume and change over time, and one window in detail.

import { html, show } from "../dom.js";
import { moment, sentence } from "../format.js";
import { alertTable } from "../parts/alert-list.js";
import { card, empty, heading, note } from "../parts/blocks.js";
import { awaitingFirstFrame } from "../parts/first-frame.js";
import {
  FLEET,
  setOptions,
  setValue,
  streamOf,
  streamOptions,
  subjectPicker,
} from "../parts/pickers.js";
import { rangeControls, timeRange } from "../parts/time-range.js";
import { trafficCharts } from "../parts/traffic-charts.js";
import { ALERTS_SHOWN, verdict } from "../parts/verdict.js";
import { windowPanel } from "../parts/window-panel.js";
import { go, integer, link } from "../route.js";

const PAST_ALERTS = 5;

export function overviewView() {
  const [top, remark, past] = [html("div", {}), html("div", {}), html("div", {})];
  const subject = subjectPicker({ onchange: ({ target }) => go({ subject: target.value.trim() }) });
  const streams = html("select", {
    "aria-label": "Stream",
    onchange: ({ target }) => go({ stream: target.value }),
  });
  const ranges = html("div", { class: "toolbar" });
  const [charts, panel] = [trafficCharts(), windowPanel()];
  const split = html("div", { class: "split", hidden: true }, charts.element, panel.element);
  const traffic = html(
    "div",
    { class: "stack", hidden: true },
    html(
      "div",
      { class: "toolbar spread" },
      html(
        "div",
        { class: "toolbar" },
        html("label", { class: "toolbar muted" }, "Group or node", subject.input),
        subject.list,
        streams,
      ),
      ranges,
    ),
    remark,
    split,
    past,
  );

  async function update({ params, fleet, get }) {
    traffic.hidden = fleet.streams.length === 0;
    if (fleet.streams.length === 0) return show(top, awaitingFirstFrame(fleet));
    const firing = await get("alerts", { status: "firing", limit: ALERTS_SHOWN });
    show(top, verdict(fleet, firing.alerts));
    const isIncomplete = await showTraffic({ params, fleet, get }).catch(explain);
    show(past, pastAlerts(await get("alerts", { status: "resolved", limit: PAST_ALERTS })));
    return isIncomplete;
  }

  async function showTraffic({ params, fleet, get }) {
    const stream = streamOf(fleet, params);
    const shown = timeRange(params, fleet, stream);
    const scope = { stream: stream.name, subject: params.subject ?? FLEET };
    subject.update({ fleet, get });
    setValue(subject.input, params.subject ?? "");
    setOptions(streams, streamOptions(fleet), stream.name);
    show(ranges, rangeControls(shown, fleet));

    const series = await get("series", { ...scope, start: shown.start, end: shown.end });
    const chosen = chosenSpan(params, fleet);
    const selected = chosen ?? series.points.findLast((point) => point.closed);
    show(
      remark,
      shown.isOld &&
        note("idle", `The newest traffic of this stream is from ${moment(stream.end)}.`),
    );
    split.hidden = false;
    charts.draw(series, { fleet, unit: stream.unit, selected });

    if (!selected) return panel.clear();
    const window = { ...scope, start: selected.start, end: selected.end };
    await panel.update(get, window, { basis: basisOf(window, series), isLatest: !chosen });
    return series.points.some((point) => point.pending);
  }

  /** A mistyped name leaves the field in place, to be mended. */
  function explain(error) {
    if (!error.isBadRequest) throw error;
    split.hidden = true;
    show(remark, card(empty("Nothing to show", sentence(error.message))));
  }

  return { element: html("div", { class: "stack" }, top, traffic), update };
}

function chosenSpan(params, fleet) {
  const start = integer(params.at);
  return start === null ? null : { start, end: integer(params.until) ?? start + fleet.window };
}

/** A text that changes whenever traffic arrives for a window or for the span before it. */
function basisOf(window, { points, folds }) {
  const matters = ({ start, end }) => start < window.end && end > 2 * window.start - window.end;
  const totals = [...points, ...folds]
    .filter(matters)
    .map(({ volume, complete }) => [volume, complete]);
  return JSON.stringify([window, totals]);
}

function pastAlerts({ alerts }) {
  const all = html("a", { href: link("alerts") }, "All alerts");
  return alerts.length > 0 && card(heading("Past alerts", null, all), alertTable(alerts));
}
