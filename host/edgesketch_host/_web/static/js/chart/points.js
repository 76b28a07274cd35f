// From the API's answers to the points that a chart draws.

/**
 * Points that cover [start, end): the `known` ones, and a blank for each step between them.
 * A blank that ends after `due` is pending, as its frames may still be on their way.
 */
export function withBlanks(known, { start, end, step }, due) {
  const points = [];
  let at = start;
  const fillUpTo = (time) => {
    for (; at < time; at = points.at(-1).end) {
      const next = Math.min(at + step, time);
      points.push({ start: at, end: next, pending: next > due });
    }
  };
  for (const point of known) {
    fillUpTo(point.start);
    points.push(point);
    at = point.end;
  }
  fillUpTo(end);
  return points;
}

/** A point of the `series` resource on the volume chart. */
export function volumePoint(source, step) {
  const { start, end } = source;
  if (!source.closed) return { start, end, source, pending: true };
  const value = perStep(source.volume, source, step);
  return { start, end, source, value, low: value, high: value, partial: lacksNodes(source) };
}

/** A point of the `series` resource on the change chart. */
export function changePoint(source, step) {
  const { start, end, change } = source;
  if (!change) return { start, end, source, pending: source.pending || !source.closed };
  const [value, low, high] = [change.f1, change.low, change.high].map((n) =>
    perStep(n, source, step),
  );
  const partial = change.nodes < source.complete + source.partial + source.missing;
  return { start, end, source, value, low, high, partial };
}

/** An amount over a span, scaled to one step: a rolled-up hour must not dwarf a window. */
export function perStep(amount, { start, end }, step) {
  return (amount * step) / (end - start);
}

function lacksNodes({ partial, missing }) {
  return partial + missing > 0;
}
