// Charts over time, and the table of their values.

import { axis, chart, LEVEL_COLOURS, labels, look, plain, QUIET } from "../chart.js";
import { note } from "../dom.js";
import { amount, decimalsOf, fixed, minute } from "../format.js";
import { table } from "../table.js";
import { limitLines, notesOf, noteTrace, uprightLine, wrapped } from "./overlays.js";
import { followZoom } from "./period.js";

/** @import { Channel, Curve, ChartData } from "../payloads.js" */
/** @import { Period } from "../source.js" */
/** @typedef {{history: ChartData, channel: Channel, number: number, legend: string}} Shown */
/**
 * @typedef {object} Options
 * @property {boolean} [withForecasts]
 * @property {string | null} [event] The start of an event's id, whose chart comes first.
 * @property {((name: string, epoch: string) => void) | false} [choose] Takes a click on a reading.
 */

const MOST_MARKERS = 120;
const GUIDE_DASHES = ["dot", "dash", "dashdot"];

/**
 * One chart for each quantity of these groups, with a line for each history that has it.
 * @param {ChartData[]} histories
 * @param {string[]} groups
 * @param {Period} period
 * @param {Options} options
 */
export function timelines(histories, groups, period, options) {
  /** @type {Map<string, Shown[]>} */
  const byTitle = new Map();
  const legends = labels(histories.map(({ name }) => name));
  for (const [number, history] of histories.entries()) {
    for (const channel of history.channels) {
      if (!groups.includes(channel.group)) continue;
      const title = [channel.title, channel.unit].filter(Boolean).join(", ");
      const forecast = options.withForecasts ? channel.forecast : null;
      const legend = legends[number];
      const shown = { history, channel: { ...channel, forecast }, number, legend };
      byTitle.set(title, [...(byTitle.get(title) ?? []), shown]);
    }
  }
  const range = rangeOf([...byTitle.values()].flat(), period);
  /** @param {Shown[]} lines */
  const rank = (lines) =>
    Math.max(...lines.map(({ channel }) => importance(channel, options.event)));
  return [...byTitle]
    .toSorted(([, a], [, b]) => rank(b) - rank(a))
    .map(([title, lines]) => timeline(title, lines, range, options));
}

/**
 * The chart of the chosen event comes first, then those past a limit, then those with one.
 * @param {Channel} channel
 * @param {string | null} [event]
 */
function importance({ marks, thresholds }, event) {
  if (event && marks.some(({ id }) => id.startsWith(event))) return 3;
  if (!thresholds.length) return 0;
  return marks.some(({ is_open }) => is_open) ? 2 : 1;
}

/**
 * The times that all charts span, so that they line up. Null if epochs have no times.
 * @param {Shown[]} lines
 * @param {Period} period
 */
function rangeOf(lines, { since, until }) {
  const times = lines.flatMap(({ history }) => history.times);
  if (!times.length || times.includes(null)) return null;
  times.sort();
  const [first, end] = [since ?? times[0], until ?? times.at(-1)].map((time) =>
    Date.parse(time ?? ""),
  );
  // What follows the last epoch may take up a third of the chart.
  const most = until ? end : end + (end - first) / 2;
  const forecasts = lines
    .flatMap(({ channel }) => channel.forecast?.times.slice(-1) ?? [])
    .map((time) => Math.min(Date.parse(time), most));
  const notes = lines
    .flatMap(({ history }) => history.notes.map(({ time }) => Date.parse(time ?? "")))
    .filter((time) => time <= most);
  const last = Math.max(end, ...forecasts, ...notes);
  const margin = since && until ? 0 : Math.max((last - first) / 50, 60_000);
  return [first - margin, last + margin].map((time) => new Date(time).toISOString());
}

/**
 * @param {string} title
 * @param {Shown[]} lines
 * @param {string[] | null} range
 * @param {Options} options
 */
function timeline(title, lines, range, { choose }) {
  const isCondition = lines[0].channel.group === "condition";
  const heading = isCondition ? title : title[0].toUpperCase() + title.slice(1);
  const { element, draw } = chart(heading, 300, {
    plotly_relayout: (change) => range && followZoom(change),
    plotly_click: (click) => {
      const reading = click.points?.[0].customdata;
      if (choose && Array.isArray(reading)) choose(reading[0], reading[1]);
    },
  });
  const isAlone = lines.length === 1;
  /** @type {PlotlyOptions[]} */
  const traces = lines.flatMap((shown) => tracesOf(shown, range, isAlone));
  const notes = notesOf(lines, range);
  const shapes = [...limitLines(lines, range), ...notes.map(({ x }) => uprightLine(x))];
  if (notes.length) traces.push(noteTrace(notes));
  draw(traces, {
    xaxis: axis(null, range ? { type: "date", range } : { type: "category" }),
    yaxis: axis(lines[0].channel.unit, { fixedrange: true, automargin: false }),
    // The notes have an axis of their own, so that they stay at the top.
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    margin: { t: 28, r: 12, b: 8, l: 56 },
    showlegend: !isCondition,
    shapes,
  });
  return element;
}

/**
 * @param {Shown} shown
 * @param {string[] | null} range
 * @param {boolean} isAlone Several lines' bands and events would hide each other.
 */
function tracesOf({ history, channel, number, legend }, range, isAlone) {
  const isDated = Boolean(range);
  const rows = [...channel.values.keys()].filter((row) => channel.values[row] !== null);
  /** @type {<T>(values: T[]) => T[]} */
  const known = (values) => rows.map((row) => values[row]);
  const x = known(isDated ? history.times : history.epochs.map(plain));
  const style = look(number);
  const { color } = style.line;
  const line = {
    ...style,
    x,
    y: known(channel.values),
    name: legend,
    customdata: history.name ? known(history.epochs).map((e) => [history.name, e]) : [],
    mode: rows.length > MOST_MARKERS ? "lines" : "lines+markers",
    hovertext: rows.map((row) => reading(history, channel, row)),
    hoverinfo: "text",
  };
  const forecast = channel.forecast && range && upTo(channel.forecast, range[1]);
  const isForetold = channel.expected.length > 0;
  const hasBand = isAlone && channel.low.length > 0 && !isForetold;
  return [
    ...(hasBand
      ? [band(x, known(channel.low), known(channel.high), color, "95%")]
      : []),
    ...(isForetold ? foretold(history, channel) : []),
    ...(forecast ? [band(forecast.times, forecast.low, forecast.high, color, "")] : []),
    ...(forecast ? [curve(forecast, color, channel.unit, isAlone)] : []),
    ...channel.guides.map((guide, n) => ({
      ...curve(guide, QUIET, channel.unit, true),
      line: { color: QUIET, dash: GUIDE_DASHES[n % GUIDE_DASHES.length], width: 2 },
    })),
    line,
    ...(isAlone ? marks(history, channel, isDated) : []),
  ];
}

/**
 * A forecast as far as a chart reaches, so that its far end does not set the scale.
 * @param {Curve} forecast
 * @param {string} end
 * @returns {Curve}
 */
function upTo(forecast, end) {
  const times = forecast.times.map(Date.parse);
  const next = times.findIndex((time) => time > Date.parse(end));
  if (next < 0) return forecast;
  const share = (Date.parse(end) - times[next - 1]) / (times[next] - times[next - 1]);
  /** @param {(number | null)[]} values */
  const cut = (values) => {
    const [before, after] = [values[next - 1] ?? null, values[next]];
    const last =
      before === null || after === null ? null : before + share * (after - before);
    return [...values.slice(0, next), last];
  };
  const { label, values, low, high } = forecast;
  const shown = [...forecast.times.slice(0, next), end];
  return { label, times: shown, values: cut(values), low: cut(low), high: cut(high) };
}

/**
 * What was expected, with a band for each run of readings that have one.
 * @param {ChartData} history
 * @param {Channel} channel
 */
function foretold({ times }, { expected, low, high }) {
  const { color } = look(1).line;
  /** @type {number[][]} */
  const runs = [];
  for (const [row, value] of expected.entries()) {
    if (value === null) continue;
    if (runs.at(-1)?.at(-1) === row - 1) runs.at(-1)?.push(row);
    else runs.push([row]);
  }
  const bands = runs.map((rows, n) => {
    /** @type {<T>(values: T[]) => T[]} */
    const own = (values) => rows.map((row) => values[row]);
    return band(own(times), own(low), own(high), color, n ? "" : "95%");
  });
  const line = { color, dash: "dash", width: 1.5 };
  const name = "expected";
  return [
    ...bands,
    { x: times, y: expected, name, mode: "lines", line, hoverinfo: "skip" },
  ];
}

/**
 * @param {ChartData} history
 * @param {Channel} channel
 * @param {number} row
 */
function reading(history, channel, row) {
  const decimals = decimalsOf(channel.unit);
  const sigma = channel.sigmas[row] ? ` ± ${fixed(channel.sigmas[row], decimals)}` : "";
  const value = `${amount(channel.values[row], channel.unit)}${sigma} ${channel.unit}`;
  const expected = amount(channel.expected[row], channel.unit);
  const lines = [
    history.name,
    history.epochs[row],
    value,
    expected && `expected ${expected}`,
  ].filter(Boolean);
  return lines.map(plain).join("<br>");
}

/**
 * @param {(string | null)[]} x
 * @param {(number | null)[]} low
 * @param {(number | null)[]} high
 * @param {string} color
 * @param {string} name
 */
function band(x, low, high, color, name) {
  return {
    x: [...x, ...x.toReversed()],
    y: [...low, ...high.toReversed()],
    name,
    mode: "none",
    fill: "toself",
    fillcolor: `${color}22`,
    hoverinfo: "skip",
    showlegend: Boolean(name),
  };
}

/**
 * @param {Curve} drawn
 * @param {string} color
 * @param {string} unit
 * @param {boolean} showlegend
 */
function curve({ label, times, values }, color, unit, showlegend) {
  return {
    x: times,
    y: values,
    name: label,
    mode: "lines",
    line: { color, dash: "dot", width: 2 },
    hovertext: times.map(
      (t, n) => `${label}<br>${minute(t)}<br>${fixed(values[n])} ${unit}`,
    ),
    hoverinfo: "text",
    showlegend,
  };
}

/**
 * Each event, at the value of its epoch or of the first that is shown after it.
 * @param {ChartData} history
 * @param {Channel} channel
 * @param {boolean} isDated
 */
function marks(history, channel, isDated) {
  const placed = channel.marks.flatMap((mark) => {
    const row = history.epochs.findIndex(
      (epoch, n) =>
        epoch === mark.epoch ||
        (isDated && (history.times[n] ?? "") > (mark.time ?? "")),
    );
    const isShown = history.epochs[row] === mark.epoch || row > 0;
    return isShown ? [{ ...mark, value: channel.values[row] }] : [];
  });
  if (!placed.length) return [];
  const trace = {
    x: placed.map((mark) => (isDated ? mark.time : plain(mark.epoch))),
    y: placed.map((mark) => mark.value),
    name: "event",
    mode: "markers",
    marker: {
      symbol: "triangle-up-open",
      size: 17,
      color: placed.map(({ level, is_open }) =>
        is_open ? LEVEL_COLOURS[level] : QUIET,
      ),
    },
    customdata: placed.map(({ epoch }) => [history.name, epoch]),
    hovertext: placed.map((mark) => wrapped(mark.text)),
    hoverinfo: "text",
  };
  return [trace];
}

/** @param {ChartData[]} histories */
export function thinningNote(histories) {
  const thinned = histories.find(({ total, epochs }) => total > epochs.length);
  if (!thinned) return null;
  return note(
    `${thinned.epochs.length} of ${thinned.total} epochs are shown: the highest and`,
    " the lowest of each stretch.",
  );
}

/**
 * All that the charts draw, the newest epoch first.
 * @param {ChartData[]} histories
 * @param {string[]} groups
 */
export function valuesTable(histories, groups) {
  const rows = histories.flatMap((history) =>
    history.epochs.map((_, row) => ({ history, row })).reverse(),
  );
  const channels = new Map(
    histories
      .flatMap((history) => history.channels)
      .filter((channel) => groups.includes(channel.group))
      .map((channel) => [channel.title, channel]),
  );
  /** @typedef {import("../table.js").Column<typeof rows[number]>} Column */
  /** @type {(channel: Channel, key: "values" | "sigmas" | "expected", prefix: string) => Column} */
  const column = ({ title, unit }, key, prefix) => ({
    title: [prefix + title, unit].filter(Boolean).join(", "),
    value: ({ history, row }) =>
      history.channels.find((c) => c.title === title)?.[key][row],
    show: ({ history, row }) =>
      amount(history.channels.find((c) => c.title === title)?.[key][row], unit),
    decimals: decimalsOf(unit),
  });
  const names = histories.map(({ name }) => name).join(" ");
  /** @type {Column[]} */
  const columns = [
    { title: "Name", value: ({ history }) => history.name, wraps: "name" },
    { title: "Epoch", value: ({ history, row }) => history.epochs[row] },
    { title: "Time, UTC", value: ({ history, row }) => minute(history.times[row]) },
    ...[...channels.values()].flatMap((channel) => [
      column(channel, "values", ""),
      column(channel, "sigmas", "sigma of "),
      column(channel, "expected", "expected "),
    ]),
  ];
  return table("values", rows, columns, `values of ${names}`);
}
