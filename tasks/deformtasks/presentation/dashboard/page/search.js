// Find a point, a sensor or a derived entry by its name.

import { el } from "./dom.js";
import { folded } from "./format.js";

/**
 * A field that offers names as they are typed. A part of a name finds its first match.
 * @param {string} label
 * @param {string[]} names
 * @param {(name: string) => void} choose
 */
export function finder(label, names, choose) {
  const list = `names ${label}`.replaceAll(" ", "-");
  const field = el("input", {
    id: `find ${label}`,
    type: "search",
    list,
    placeholder: label,
    "aria-label": label,
    autocomplete: "off",
    required: true,
    input: () => field.setCustomValidity(""),
  });

  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    const typed = folded(field.value.trim());
    const name =
      names.find((each) => each === field.value) ??
      names.find((each) => folded(each) === typed) ??
      names.find((each) => folded(each).includes(typed));
    if (name === undefined) {
      field.setCustomValidity("Nothing has that name.");
      field.reportValidity();
    } else {
      field.value = "";
      choose(name);
    }
  }

  return el(
    "form",
    { submit },
    field,
    el("datalist", { id: list }, ...names.map((value) => el("option", { value }))),
    el("button", {}, "Go"),
  );
}
