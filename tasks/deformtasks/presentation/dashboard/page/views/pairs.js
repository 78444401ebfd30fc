// Which pairs of epochs are congruent, and why one is or is not.

import { axis, chart, label, plain } from "../chart.js";
import { card, el, note } from "../dom.js";
import { fixed } from "../format.js";
import { pager } from "../pager.js";
import { address, link } from "../route.js";
import { table } from "../table.js";

/** @import { PairDetail, PairList, PairRow, StepRow } from "../payloads.js" */

const STYLES = {
  congruent: { symbol: "circle-open", color: "#0b5cad" },
  "not congruent": { symbol: "square", color: "#c2410c" },
  "congruent, datum in doubt": { symbol: "circle-x-open", color: "#0b5cad" },
  "not congruent, datum in doubt": { symbol: "square-x-open", color: "#c2410c" },
  "not compared": { symbol: "line-ew-open", color: "#7b8794" },
};
const MOST_TICKS = 14;

/** @param {import("../source.js").Context} context */
export async function pairsView({ source, choices }) {
  const [earlier, later] = [choices.get("earlier"), choices.get("later")];
  if (earlier && later) return pairCards(await source.pair(earlier, later));
  const list = await source.pairs(choices.get("page") ?? "0");
  const help =
    "A pair is congruent if the network kept its shape between its two epochs. " +
    "Choose one, in the chart or in the table, to see why.";
  return [
    card("Pairs of epochs", note(help), pager(list, source.isLive), matrix(list)),
    card("Their tests", pairsTable(list.rows)),
  ];
}

/** @param {PairRow} pair */
function result(pair) {
  if (pair.congruent === null) return "not compared";
  return pair.congruent ? "congruent" : "not congruent";
}

/** @param {PairRow} pair */
function ends(pair) {
  return { earlier: pair.epoch_a, later: pair.epoch_b };
}

/** @param {PairRow} pair */
function titleOf(pair) {
  return `${pair.epoch_a} to ${pair.epoch_b}`;
}

/** @param {PairList} list */
function matrix({ rows, epochs }) {
  const { element, draw } = chart("Congruence", 520, {
    plotly_click: (click) => {
      const pair = rows[Number(click.points?.[0].customdata)];
      location.hash = address("pairs", ends(pair));
    },
  });
  /** @param {PairRow} pair */
  const groupOf = (pair) =>
    pair.congruent !== null && ["ambiguous", "none"].includes(pair.datum_status ?? "")
      ? `${result(pair)}, datum in doubt`
      : result(pair);
  const size = Math.max(
    Math.min(Math.min(innerWidth - 160, 380) / epochs.length, 24) - 2,
    4,
  );
  const traces = Object.entries(STYLES).map(([name, style]) => {
    const pairs = rows.filter((pair) => groupOf(pair) === name);
    return {
      x: pairs.map((pair) => epochs.indexOf(pair.epoch_a)),
      y: pairs.map((pair) => epochs.indexOf(pair.epoch_b)),
      customdata: pairs.map((pair) => rows.indexOf(pair)),
      name,
      mode: "markers",
      marker: { ...style, size },
      hovertext: pairs.map(
        (pair) =>
          `${plain(titleOf(pair))}<br>${name}<br>statistic ` +
          `${fixed(pair.global_statistic)} against ${fixed(pair.global_critical)}`,
      ),
      hoverinfo: "text",
    };
  });
  const every = Math.ceil(epochs.length / MOST_TICKS);
  const tickvals = [...epochs.keys()].filter((place) => place % every === 0);
  const ticks = {
    tickvals,
    ticktext: tickvals.map((n) => label(epochs[n])),
    zeroline: false,
  };
  draw(traces, {
    xaxis: axis("Earlier epoch", ticks),
    yaxis: axis("Later epoch", { ...ticks, autorange: "reversed" }),
    showlegend: true,
  });
  return element;
}

/** @param {PairRow[]} rows */
function pairsTable(rows) {
  return table("pairs", rows, [
    {
      title: "Pair",
      value: titleOf,
      show: (pair) => link(titleOf(pair), "pairs", ends(pair)),
      wraps: "name",
    },
    { title: "Result", value: result },
    { title: "Statistic", value: (pair) => pair.global_statistic, decimals: 2 },
    { title: "Critical", value: (pair) => pair.global_critical, decimals: 2 },
    { title: "Datum", value: (pair) => pair.datum_status },
    { title: "Significant points", value: (pair) => pair.moved_points, decimals: 0 },
    { title: "Scale, ppm", value: (pair) => pair.scale_ppm, decimals: 1 },
    { title: "Notes", value: (pair) => pair.message, wraps: "prose" },
  ]);
}

/** @param {StepRow} step */
function outcome({ accepted, statistic, critical }) {
  if (accepted) return "passed, and is the datum";
  const isWithin = statistic !== null && critical !== null && statistic <= critical;
  return isWithin ? "passed, but another set was better" : "failed";
}

/** @param {PairDetail} detail */
function pairCards({ pair, reasons, steps, displacements }) {
  const ranked = displacements.toSorted(
    (a, b) => (b.statistic ?? 0) - (a.statistic ?? 0),
  );
  const epochs = [pair.epoch_a, pair.epoch_b].map((epoch) =>
    link(epoch, "epochs", { epoch }),
  );
  return [
    card(
      `${titleOf(pair)}: ${result(pair)}`,
      ...reasons.map((text) => el("p", {}, text)),
      note("The adjustments of ", epochs[0], " and ", epochs[1], "."),
      note(link("All pairs", "pairs")),
    ),
    card(
      "The search for the reference points that held",
      note(
        "A set passes if its statistic is within the critical value. Several may pass.",
        " The datum is the one with the least misfit, after a penalty for each point left out.",
      ),
      table("search", steps, [
        { title: "Step", value: (row) => row.step, decimals: 0 },
        { title: "Statistic", value: (row) => row.statistic, decimals: 2 },
        { title: "Critical", value: (row) => row.critical, decimals: 2 },
        { title: "Outcome", value: outcome },
        { title: "Points", value: (row) => row.points?.join(", "), wraps: "prose" },
      ]),
    ),
    card(
      "Displacements in this pair",
      table("displacements", ranked, [
        {
          title: "Point",
          value: (row) => row.point,
          show: ({ point }) => link(point, "series", { point }),
          wraps: "name",
        },
        { title: "Significant", value: (row) => row.significant },
        { title: "Δ east, mm", value: (row) => row.d_east_mm, decimals: 2 },
        { title: "Δ north, mm", value: (row) => row.d_north_mm, decimals: 2 },
        { title: "Δ height, mm", value: (row) => row.d_height_mm, decimals: 2 },
        { title: "Length, mm", value: (row) => row.d_mm, decimals: 2 },
        { title: "Statistic", value: (row) => row.statistic, decimals: 2 },
        { title: "Critical", value: (row) => row.critical, decimals: 2 },
        { title: "Role", value: (row) => row.role },
        { title: "In the datum", value: (row) => row.in_datum },
      ]),
    ),
  ];
}
