// What lies over a chart of time: the limits, and the journal's entries.

import { LEVEL_COLOURS, label, plain } from "../chart.js";

/** @import { Threshold } from "../payloads.js" */
/** @import { Shown } from "./timelines.js" */

const MESSAGE_WIDTH = 44; // letters
const NOTE_COLOUR = "#5b4a9e";
/** @type {Record<string, string>} */
const LEVEL_DASHES = { notice: "dot", warning: "dash", alarm: "solid" };
// Levels may lie close together, so their labels stand apart along their lines.
/** @type {Record<string, string>} */
const LABEL_PLACES = { notice: "end", warning: "middle", alarm: "start" };

/**
 * A line for each limit, over the part of the range in which it is in force.
 * @param {Shown[]} lines
 * @param {string[] | null} range
 */
export function limitLines(lines, range) {
  /** @type {Map<string, {limit: Threshold, owners: string[]}>} */
  const alike = new Map();
  for (const { legend, channel } of lines) {
    for (const limit of channel.thresholds) {
      const key = JSON.stringify(limit);
      const owners = [...(alike.get(key)?.owners ?? []), legend];
      alike.set(key, { limit, owners });
    }
  }
  const limits = [...alike.values()];
  // Only the last line of a stage has its name.
  const last = new Map(limits.map(({ limit }) => [limit.stage, limit]));
  return limits.flatMap(({ limit, owners }) => {
    const span = spanOf(limit, range);
    if (!span) return [];
    const hasName = limit.stage && last.get(limit.stage) === limit;
    const stage = hasName ? ` (${label(limit.stage ?? "")})` : "";
    const whose = owners.length < lines.length ? ` for ${owners.join(", ")}` : "";
    const { level, value } = limit;
    return {
      type: "line",
      ...span,
      y0: value,
      y1: value,
      line: { color: LEVEL_COLOURS[level], width: 1.5, dash: LEVEL_DASHES[level] },
      label: {
        text: plain(limit.label) + stage + whose,
        textposition: LABEL_PLACES[level],
        yanchor: value > 0 ? "top" : "bottom",
        font: { size: 12 },
      },
    };
  });
}

/**
 * @param {Threshold} limit
 * @param {string[] | null} range
 */
function spanOf({ since, until }, range) {
  if (!since && !until) return { xref: "paper", x0: 0, x1: 1 };
  if (!range) return null;
  const x0 = since && since > range[0] ? since : range[0];
  const x1 = until && until < range[1] ? until : range[1];
  return x0 < x1 ? { xref: "x", x0, x1 } : null;
}

/**
 * The journal's entries on these lines, each once. Without a range, they go by epoch.
 * @param {Shown[]} lines
 * @param {string[] | null} range
 */
export function notesOf(lines, range) {
  const placed = lines.flatMap(({ history }) =>
    history.notes.flatMap(({ entry, epoch, time, text }) => {
      if (range) return time ? [{ entry, x: time, text }] : [];
      const isShown = epoch !== null && history.epochs.includes(epoch);
      return isShown ? [{ entry, x: plain(epoch), text }] : [];
    }),
  );
  return [...new Map(placed.map((each) => [each.entry, each])).values()];
}

/** @param {string} x */
export function uprightLine(x) {
  const line = { color: NOTE_COLOUR, width: 1 };
  return { type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line };
}

/** @param {{x: string, text: string}[]} notes */
export function noteTrace(notes) {
  return {
    x: notes.map(({ x }) => x),
    y: notes.map(() => 0.96),
    yaxis: "y2",
    name: "diary",
    mode: "markers",
    marker: { symbol: "square", size: 9, color: NOTE_COLOUR },
    hovertext: notes.map(({ text }) => wrapped(text)),
    hoverinfo: "text",
  };
}

/** @param {string} text */
export function wrapped(text) {
  const breaks = new RegExp(`(.{1,${MESSAGE_WIDTH}})(\\s+|$)`, "g");
  return plain(text).replace(breaks, "$1<br>");
}
