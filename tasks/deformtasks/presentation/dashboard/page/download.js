// Save what is shown.

import { byId, el } from "./dom.js";

/** @typedef {string | number | boolean | null | undefined} Value */

// Excel reads accents only after this mark.
const BYTE_ORDER_MARK = "\ufeff";

/**
 * A file is named for the site too, since people save those of several in one folder.
 * @param {string} title
 */
export function fileName(title) {
  const site = (byId("name").textContent ?? "").slice(0, 40);
  return `${site} ${title}`.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 120);
}

/**
 * @param {string} title
 * @param {Value[][]} rows The first is the header.
 */
export function downloadCsv(title, rows) {
  const text = rows.map((row) => `${row.map(cell).join(",")}\r\n`).join("");
  save(new Blob([BYTE_ORDER_MARK, text], { type: "text/csv" }), title, "csv");
}

/**
 * @param {Blob} content
 * @param {string} title
 * @param {string} ending
 */
export function save(content, title, ending) {
  const href = URL.createObjectURL(content);
  el("a", { href, download: `${fileName(title)}.${ending}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * A spreadsheet would run text that starts like a formula, but not after an apostrophe.
 * @param {Value} value
 */
function cell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^(\s*[=+\-@]|[\t\r])/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}
