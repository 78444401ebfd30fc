// Numbers, times and levels as text. Every level has a sign, so none needs its colour.

import { el } from "./dom.js";

/** @type {Record<string, string>} */
const SIGNS = {
  ok: "✓",
  incomplete: "?",
  notice: "△",
  warning: "▲",
  alarm: "■",
  failing: "✕",
  stable: "○",
  moved: "◆",
  "moved, not measured": "◇",
  undecided: "□",
  "not measured": "✕",
  retired: "–",
};

/** @type {Record<string, string>} Unicode has no parts for these letters. */
const UNACCENTED = { ł: "l", ø: "o", đ: "d", ß: "ss" };

const SPANS = /** @type {const} */ ([
  ["year", 365.25 * 86400],
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
]);

/**
 * @param {number | null | undefined} value
 * @param {number} decimals
 */
export function fixed(value, decimals = 2) {
  if (value === null || value === undefined) return "";
  return value.toFixed(decimals).replace(/^-(0\.?0*)$/, "$1");
}

/**
 * How many decimals a quantity in this unit deserves.
 * @param {string | null} unit
 */
export function decimalsOf(unit) {
  if (unit === "epochs") return 0;
  return !unit || unit.startsWith("mm/m") ? 3 : 2;
}

/**
 * A value in its unit's decimals. A slow rate or a small probability keeps two digits.
 * @param {number | null | undefined} value
 * @param {string | null} unit
 */
export function amount(value, unit) {
  const mayBeTiny = !unit || unit.endsWith("a day");
  if (value && mayBeTiny && Math.abs(value) < 0.1) return value.toPrecision(2);
  return fixed(value, decimalsOf(unit));
}

/** @param {string | null} time In ISO 8601 and UTC. */
export function minute(time) {
  return time ? time.slice(0, 16).replace("T", " ") : "";
}

/** @param {string} time In ISO 8601. */
export function ago(time) {
  const seconds = (Date.now() - Date.parse(time)) / 1000;
  for (const [name, length] of SPANS) {
    if (seconds >= 2 * length) return `${Math.floor(seconds / length)} ${name}s ago`;
  }
  return "just now";
}

/** @param {string} word A level or a verdict. */
export function signed(word) {
  return `${SIGNS[word]} ${word}`;
}

/** @param {string} level */
export function badge(level) {
  return el("span", { class: `badge ${level}` }, signed(level));
}

/**
 * A point's or a sensor's verdict, and whether it is retired or not measured.
 * @param {{current: boolean | null, verdict: string}} point
 */
export function standing(point) {
  if (point.current === null) return "retired";
  if (point.current) return point.verdict;
  return point.verdict === "moved" ? "moved, not measured" : "not measured";
}

/**
 * A text as a search compares it: in lower case, and without accents.
 * @param {string} text
 */
export function folded(text) {
  const bare = text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  return bare.replace(/[łøđß]/g, (letter) => UNACCENTED[letter]);
}
