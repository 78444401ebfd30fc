// A form over the page, and the line that says what came of it.

import { button, byId, controls, el, fill } from "./dom.js";

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} label
 * @property {string} [value]
 * @property {boolean} [isOptional]
 * @property {boolean} [isLong] It takes several lines.
 * @property {string[]} [options] It is one of these.
 *
 * @typedef {Record<string, string>} Filled The fields that are not empty, by name.
 * @typedef {{text: string, submit: (filled: Filled) => Promise<void>}} Choice
 */

/**
 * Open a form. It closes once a choice has succeeded, and shows why one has failed.
 * @param {string} title
 * @param {string} help
 * @param {Field[]} fields
 * @param {Choice[]} choices
 */
export function openForm(title, help, fields, choices) {
  const problem = el("p", { class: "problem", role: "alert" });
  const buttons = choices.map(({ text }) => el("button", { class: "primary" }, text));

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    const { submitter } = /** @type {SubmitEvent} */ (event);
    const chosen =
      choices[buttons.indexOf(/** @type {HTMLButtonElement} */ (submitter))];
    const values = [...new FormData(form)].filter(([, value]) => value);
    for (const each of buttons) each.disabled = true;
    try {
      await chosen.submit(/** @type {Filled} */ (Object.fromEntries(values)));
      dialog.close();
    } catch (error) {
      problem.textContent = /** @type {Error} */ (error).message;
    }
    for (const each of buttons) each.disabled = false;
  }

  const form = el(
    "form",
    { submit, class: "form" },
    el("h2", {}, title),
    el("p", {}, help),
    ...fields.map(labelled),
    problem,
    controls(
      ...buttons,
      button("Cancel", () => dialog.close()),
    ),
  );
  const dialog = el(
    "dialog",
    { "aria-label": title, close: () => dialog.remove() },
    form,
  );
  document.body.append(dialog);
  dialog.showModal();
  addEventListener("hashchange", () => dialog.close(), { once: true });
}

/** @param {Field} field */
function labelled({ name, label, value = "", isOptional, isLong, options }) {
  const common = { name, required: !isOptional };
  const entries = options?.map((each) =>
    el("option", { value: each, selected: each === value }, each),
  );
  const input = entries
    ? el("select", common, ...entries)
    : isLong
      ? el("textarea", { ...common, rows: "3", autofocus: true }, value)
      : el("input", { ...common, value });
  return el("label", {}, isOptional ? `${label} (optional)` : label, input);
}

/**
 * Say something at the foot of the screen, until it is dismissed.
 * @param {string[]} sentences
 */
export function tell(...sentences) {
  const toast = byId("toast");
  fill(
    toast,
    el("p", {}, sentences.join(" ")),
    button("Dismiss", () => fill(toast), { class: "dismiss" }),
  );
}
