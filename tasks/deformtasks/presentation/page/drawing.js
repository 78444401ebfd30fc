"use strict";
// Everything is built as nodes with text content, never as markup, so a user's text stays text.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const SIGNS = { moved: "■", undecided: "?", stable: "□" };

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat()) if (child !== null) node.append(child);
  return node;
}
const el = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const label = (x, y, text, anchor = "start") => svg("text", { x, y, "text-anchor": anchor }, text);
const line = (x1, y1, x2, y2, kind) => svg("line", { x1, y1, x2, y2, class: kind });
const fixed = (value, digits = 1) => (value === null || value === undefined ? "" : value.toFixed(digits).replace(/^-(0\.?0*)$/, "$1"));
const bytes = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
const largest = (values, least) => values.reduce((most, value) => (value > most ? value : most), least);
const smallest = (values, most) => -largest(values.map((value) => -value), -most);

/** The largest of 1, 2 and 5 times a power of ten that is not above `value`. */
function round125(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return +(power * [5, 2, 1].find((step) => step * power <= value * 1.0001)).toPrecision(3);
}

/** A value axis from `low` to `high` between two heights, with its grid. Returns the mapping. */
function valueAxis(figure, low, high, top, bottom, left, right) {
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const step = round125((high - low) / 2.5);
  for (let tick = Math.ceil(low / step); tick * step <= high; tick++) {
    figure.append(line(left, y(tick * step), right, y(tick * step), tick ? "grid" : "rule"));
    figure.append(label(left - 5, y(tick * step) + 4, String(+(tick * step).toPrecision(6)), "end"));
  }
  return y;
}

/** `columns` are [title, function of a row, whether it is a number]. Empty columns are left out. */
function table(target, rows, columns, nothing) {
  const kept = columns.filter(([, cell]) => rows.some((row) => cell(row)));
  const kind = (numeric) => (numeric ? { class: "number" } : {});
  const head = el("tr", {}, kept.map(([title, , numeric]) => el("th", kind(numeric), title)));
  const body = rows.map((row) => el("tr", {}, kept.map(([, cell, numeric]) => el("td", kind(numeric), cell(row) || ""))));
  byId(target).append(rows.length ? el("table", {}, el("thead", {}, head), el("tbody", {}, body)) : el("p", {}, nothing));
  return body;
}
