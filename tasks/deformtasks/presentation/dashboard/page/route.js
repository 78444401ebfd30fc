// Each view has an address, such as #/series?point=P1. It holds all that was chosen.

import { el } from "./dom.js";

/** @typedef {Record<string, string | string[] | null>} Choices */

export function route() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  return { view: path || "overview", choices: new URLSearchParams(query) };
}

/**
 * @param {Choices} changes A null takes its choice away.
 * @param {URLSearchParams} choices Those to start from. They are changed.
 */
export function query(changes, choices = new URLSearchParams()) {
  for (const [key, values] of Object.entries(changes)) {
    choices.delete(key);
    for (const value of [values ?? []].flat()) choices.append(key, value);
  }
  return choices.size ? `?${choices}` : "";
}

/**
 * @param {string} view
 * @param {Choices} choices
 */
export function address(view, choices = {}) {
  return `#/${view}${query(choices)}`;
}

/**
 * @param {string} text
 * @param {string} view
 * @param {Choices} choices
 */
export function link(text, view, choices = {}) {
  return el("a", { href: address(view, choices) }, text);
}

/** @param {Choices} changes */
function changed(changes) {
  const { view, choices } = route();
  return `#/${view}${query(changes, choices)}`;
}

/**
 * Draw this view again with other choices. Back undoes that.
 * @param {Choices} changes
 */
export function go(changes) {
  location.hash = changed(changes);
}

/**
 * Note in the address what the view has already drawn.
 * @param {Choices} changes
 */
export function remember(changes) {
  history.replaceState(null, "", changed(changes));
}
