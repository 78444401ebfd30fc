// The pages of a long list.

import { button, controls, note } from "./dom.js";
import { go } from "./route.js";

const BY_AGE = ["Newest", "Newer", "Older", "Oldest"];

/**
 * @param {{page: number, pages: number}} list
 * @param {boolean} isLive A report's file holds only the first page.
 * @param {string[]} words For the first page, the one before, the next and the last.
 */
export function pager({ page, pages }, isLive, words = BY_AGE) {
  if (pages < 2) return null;
  if (!isLive) return note("This file holds only the latest of these.");
  /** @type {(text: string, to: number) => HTMLElement} */
  const turn = (text, to) =>
    button(text, () => go({ page: String(to) }), {
      id: `page ${text}`,
      disabled: to < 0 || to >= pages || to === page,
    });
  return controls(
    turn(words[0], 0),
    turn(words[1], page - 1),
    note(`Page ${page + 1} of ${pages}`),
    turn(words[2], page + 1),
    turn(words[3], pages - 1),
  );
}
