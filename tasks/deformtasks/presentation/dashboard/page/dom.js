// Build elements. Text only ever becomes a text node, so no name can be markup.

/** @typedef {Node | string | null | undefined | false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | boolean | ((event: Event) => void)>} attributes
 *   A function listens to the event of its name.
 * @param {Child[]} children
 */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      element.addEventListener(name, value);
    } else if (value !== false) {
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  fill(element, ...children);
  return element;
}

/**
 * @param {Element} element
 * @param {Child[]} children Those that are empty are left out.
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {string} title
 * @param {Child[]} children
 */
export function card(title, ...children) {
  return el("section", { class: "card" }, el("h2", {}, title), ...children);
}

/** @param {Child[]} children */
export function note(...children) {
  return el("p", { class: "note" }, ...children);
}

/**
 * A note that says how to read a card's charts. A saved picture repeats it.
 * @param {Child[]} children
 */
export function caption(...children) {
  return el("p", { class: "note caption" }, ...children);
}

/** @param {Child[]} children */
export function controls(...children) {
  return el("div", { class: "controls" }, ...children);
}

/**
 * @param {string} text
 * @param {() => void} press
 * @param {Record<string, string | boolean>} attributes
 */
export function button(text, press, attributes = {}) {
  return el("button", { type: "button", click: press, ...attributes }, text);
}

/**
 * A labelled list to choose from.
 * @param {string} label
 * @param {Record<string, string>} options Each one's text, by its value.
 * @param {string} chosen
 * @param {(value: string) => void} choose
 */
export function chooser(label, options, chosen, choose) {
  const entries = Object.entries(options).map(([value, text]) =>
    el("option", { value, selected: value === chosen }, text),
  );
  const select = el("select", { id: `choose ${label}` }, ...entries);
  select.addEventListener("change", () => choose(select.value));
  return el("label", {}, label, select);
}

/**
 * @param {string} label
 * @param {boolean} checked
 * @param {(checked: boolean) => void} change
 */
export function toggle(label, checked, change) {
  const box = el("input", { id: `toggle ${label}`, type: "checkbox", checked });
  box.addEventListener("change", () => change(box.checked));
  return el("label", {}, box, label);
}
