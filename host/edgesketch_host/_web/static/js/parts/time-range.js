// The span that the charts show: `range` seconds up to `end`, or up to the newest data.

import { html } from "../dom.js";
import { duration, span } from "../format.js";
import { integer, linkWith } from "../route.js";
import { segments } from "./blocks.js";

const RANGES = [60, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400, 365 * 86400];
const OFFERED = 5;
const FEWEST_WINDOWS = 60;

/** Return {start, end, range, newest, isPinned, isOld} for the address's parameters. */
export function timeRange(params, fleet, stream) {
  const range = Math.max(fleet.window, integer(params.range) ?? offered(fleet)[0]);
  // Silence should show as a gap, but a replayed file may be years old.
  const isOld = stream.end < fleet.now - range;
  const newest = isOld ? stream.end : Math.max(stream.end, fleet.now - (fleet.now % fleet.window));
  const selected = integer(params.at);
  const hasScrolledOut = selected !== null && selected < newest - range;
  const pinned = integer(params.end) || (hasScrolledOut ? selected + Math.ceil(range / 2) : null);
  const end = pinned ?? newest;
  return { start: Math.max(0, end - range), end, range, newest, isPinned: pinned !== null, isOld };
}

export function rangeControls(shown, fleet) {
  const { range, start, end, newest, isPinned } = shown;
  const stride = Math.ceil(range / 2);
  const unselected = { at: null, until: null };
  const endingAt = (time) => linkWith({ ...unselected, end: time < newest ? time : null });
  return [
    html("span", { class: "muted wide-only" }, span(shown)),
    segments(
      "Length of time",
      offered(fleet).map((seconds) => ({
        label: duration(seconds),
        href: linkWith({ range: seconds }),
        current: seconds === range,
      })),
    ),
    segments("Move in time", [
      { label: "‹", title: "Earlier", href: start > 0 && endingAt(end - stride) },
      { label: "›", title: "Later", href: isPinned && endingAt(end + stride) },
      { label: "Latest", href: endingAt(newest), current: !isPinned },
    ]),
  ];
}

function offered({ window }) {
  const least = Math.min(FEWEST_WINDOWS * window, RANGES.at(-1));
  return RANGES.filter((seconds) => seconds >= least).slice(0, OFFERED);
}
