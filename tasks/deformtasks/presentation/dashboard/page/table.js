// A table that sorts, filters and downloads. Its order and filter are in the address.

import { button, controls, el, fill, note } from "./dom.js";
import { downloadCsv } from "./download.js";
import { amount, fixed, folded } from "./format.js";
import { remember, route } from "./route.js";

/** @import { Value } from "./download.js" */

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Value} value What is sorted, filtered and downloaded.
 * @property {(row: Row) => import("./dom.js").Child} [show] By default, the value.
 * @property {number} [decimals] It is a column of numbers.
 * @property {"name" | "prose"} [wraps]
 */

const ROWS_AT_ONCE = 100;
const natural = new Intl.Collator("en", { numeric: true });

/**
 * @template Row
 * @param {string} name It names the table's part of the address.
 * @param {Row[]} rows
 * @param {Column<Row>[]} candidates A column that is empty throughout is left out.
 * @param {string} title It names the download.
 */
export function table(name, rows, candidates, title = name) {
  if (!rows.length) return note("None.");
  const columns = candidates.filter((column) => rows.some((row) => text(column, row)));
  const { choices } = route();
  let order = choices.get(`${name}.order`) ?? "";
  let most = ROWS_AT_ONCE;

  const filter = el("input", {
    id: `filter ${name}`,
    type: "search",
    placeholder: "Filter",
    "aria-label": `Filter the ${name}`,
    value: choices.get(`${name}.filter`) ?? "",
    input: () => {
      remember({ [`${name}.filter`]: filter.value || null });
      draw();
    },
  });
  const headers = columns.map((column) => header(name, column, () => sortBy(column)));
  const body = el("tbody");
  const count = el("span", { class: "note", role: "status" });
  const more = button("Show more", () => {
    most += 10 * ROWS_AT_ONCE;
    draw();
  });
  const shown = () => sorted(filtered(rows, columns, filter.value), columns, order);

  /** @param {Column<Row>} column */
  function sortBy(column) {
    order = order === column.title ? `-${column.title}` : column.title;
    remember({ [`${name}.order`]: order });
    draw();
  }

  function draw() {
    const matches = shown();
    fill(body, ...matches.slice(0, most).map((row) => line(columns, row)));
    for (const [place, column] of columns.entries()) {
      markOrder(headers[place], column.title, order);
    }
    count.textContent = `${Math.min(most, matches.length)} of ${rows.length} rows`;
    more.hidden = matches.length <= most;
  }

  function download() {
    const values = shown().map((row) => columns.map((column) => column.value(row)));
    downloadCsv(title, [columns.map((column) => column.title), ...values]);
  }

  draw();
  const head = el("thead", {}, el("tr", {}, ...headers));
  return el(
    "div",
    { class: "stack", "data-table": name },
    controls(filter, button("Download CSV", download), count, more),
    el(
      "div",
      { class: "scroll", id: `scroll ${name}`, tabindex: "0" },
      el("table", { "aria-label": name }, head, body),
    ),
  );
}

/**
 * A column of numbers, each with the decimals of its row's unit.
 * @template {string} Key
 * @param {string} title
 * @param {Key} key
 * @returns {Column<Record<Key, number | null> & {unit: string | null}>}
 */
export function amounts(title, key) {
  return {
    title,
    value: (row) => row[key],
    show: (row) => amount(row[key], row.unit),
    decimals: 2,
  };
}

/**
 * @template Row
 * @param {string} name
 * @param {Column<Row>} column
 * @param {() => void} sort
 */
function header(name, column, sort) {
  const sorter = button(column.title, sort, { id: `sort ${name} ${column.title}` });
  return el("th", { scope: "col", class: classOf(column) }, sorter);
}

/**
 * @param {HTMLElement} cell
 * @param {string} title
 * @param {string} order
 */
function markOrder(cell, title, order) {
  const [sort, arrow] = {
    [title]: ["ascending", " ↑"],
    [`-${title}`]: ["descending", " ↓"],
  }[order] ?? ["none", ""];
  cell.setAttribute("aria-sort", sort);
  cell.children[0].textContent = title + arrow;
}

/**
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {Row} row
 */
function line(columns, row) {
  const cells = columns.map((column) => {
    const content = column.show ? column.show(row) : el("span", {}, text(column, row));
    return el("td", { class: classOf(column) }, content);
  });
  return el("tr", {}, ...cells);
}

/**
 * @template Row
 * @param {Column<Row>} column
 */
function classOf(column) {
  return column.decimals === undefined ? (column.wraps ?? false) : "number";
}

/**
 * @template Row
 * @param {Column<Row>} column
 * @param {Row} row
 */
function text(column, row) {
  const value = column.value(row);
  if (typeof value === "number") return fixed(value, column.decimals);
  if (typeof value === "boolean") return value ? "yes" : "no";
  return value ?? "";
}

/**
 * The rows that have every word somewhere.
 * @template Row
 * @param {Row[]} rows
 * @param {Column<Row>[]} columns
 * @param {string} words
 */
function filtered(rows, columns, words) {
  const wanted = folded(words).split(/\s+/).filter(Boolean);
  if (!wanted.length) return rows;
  return rows.filter((row) => {
    const all = columns.map((column) => folded(text(column, row))).join("\n");
    return wanted.every((word) => all.includes(word));
  });
}

/**
 * Rows with no value come last, whichever way the others go.
 * @template Row
 * @param {Row[]} rows
 * @param {Column<Row>[]} columns
 * @param {string} order A column's title, after a minus if it descends.
 */
function sorted(rows, columns, order) {
  const column = columns.find(({ title }) => [title, `-${title}`].includes(order));
  if (!column) return rows;
  const way = order === column.title ? 1 : -1;
  return rows.toSorted((one, other) => {
    const [a, b] = [column.value(one) ?? "", column.value(other) ?? ""];
    if (a === "" || b === "") return Number(a === "") - Number(b === "");
    if (typeof a === "number" && typeof b === "number") return way * (a - b);
    return way * natural.compare(String(a), String(b));
  });
}
