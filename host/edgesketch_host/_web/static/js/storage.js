// What the browser remembers between visits. Where it refuses to, the page's memory serves.

const PREFIX = "edgesketch.";
const unsaved = new Map();

export function recall(name) {
  try {
    return unsaved.get(name) ?? localStorage.getItem(PREFIX + name);
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(PREFIX + name, value);
  } catch {
    unsaved.set(name, value);
  }
}
