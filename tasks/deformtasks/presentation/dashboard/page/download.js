// Save what is shown.

import { el } from "./dom.js";

/** @typedef {string | number | boolean | null | undefined} Value */

// Excel reads accents only after this mark.
const BYTE_ORDER_MARK = "\ufeff";

/** @param {string} title */
export function fileName(title) {
  return title.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 80);
}

/**
 * @param {string} title
 * @param {Value[][]} rows The first is the header.
 */
export function downloadCsv(title, rows) {
  const text = rows.map((row) => `${row.map(cell).join(",")}\r\n`).join("");
  const blob = new Blob([BYTE_ORDER_MARK, text], { type: "text/csv" });
  const href = URL.createObjectURL(blob);
  el("a", { href, download: `${fileName(title)}.csv` }).click();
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
