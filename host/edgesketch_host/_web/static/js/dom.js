// Building elements. Strings become text nodes and never markup, so names stay text.

const SVG = "http://www.w3.org/2000/svg";

/** An HTML element. Attributes named on… are listeners; false and null are left out. */
export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/** An SVG element, made like `html`. */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS(SVG, tag), attributes, children);
}

/**
 * Replace the children of `parent`, unless the new ones are equal. A refresh that brings no
 * news then leaves focus and selected text alone.
 */
export function show(parent, ...children) {
  const next = html("div", {}, children).childNodes;
  const current = parent.childNodes;
  const same =
    next.length === current.length && [...next].every((n, i) => n.isEqualNode(current[i]));
  if (!same) parent.replaceChildren(...next);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (!isPresent(value)) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style")
      Object.assign(element.style, value); // the CSP bars style="…"
    else element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter(isPresent));
  return element;
}

function isPresent(value) {
  return value !== null && value !== undefined && value !== false;
}
