// The quality of each epoch, and one epoch's residuals and variance components.

import { axis, chart, LEVEL_COLOURS, look, plain } from "../chart.js";
import { card, el, note } from "../dom.js";
import { fixed, minute } from "../format.js";
import { pager } from "../pager.js";
import { link } from "../route.js";
import { table } from "../table.js";

/** @import { EpochDetail, EpochRow, ObservationRow } from "../payloads.js" */

/** @type {Record<string, string>} */
const RESIDUAL_UNITS = { m: "mm", gon: "mgon", deg: "arcsec" };

/** @param {import("../source.js").Context} context */
export async function epochsView({ source, choices }) {
  const epoch = choices.get("epoch");
  if (epoch) return epochCards(await source.epoch(epoch));
  const list = await source.epochs(choices.get("page") ?? "0");
  const help = "A variance factor near 1 means that a survey was as precise as stated.";
  return [
    card("Epochs", note(help), pager(list, source.isLive), epochsTable(list.rows)),
  ];
}

/** @param {EpochRow} row */
function modelTest({ model_test_passed: passed }) {
  if (passed === null) return "";
  return passed ? "passed" : "failed";
}

/** @param {EpochRow[]} rows */
function epochsTable(rows) {
  return table("epochs", rows, [
    {
      title: "Epoch",
      value: (row) => row.epoch,
      show: ({ epoch }) => link(epoch, "epochs", { epoch }),
      wraps: "name",
    },
    { title: "Status", value: (row) => row.status },
    { title: "Points", value: (row) => row.points, decimals: 0 },
    { title: "Observations", value: (row) => row.observations, decimals: 0 },
    { title: "Rejected", value: (row) => row.rejected, decimals: 0 },
    { title: "Degrees of freedom", value: (row) => row.dof, decimals: 0 },
    { title: "Variance factor", value: (row) => row.variance_factor, decimals: 2 },
    { title: "Model test", value: modelTest },
    { title: "Time, UTC", value: (row) => minute(row.time) },
    { title: "Notes", value: (row) => row.message, wraps: "prose" },
  ]);
}

/** @param {EpochDetail} detail */
function epochCards({ epoch, components, observations, total }) {
  const fit =
    epoch.variance_factor !== null &&
    ` The variance factor is ${fixed(epoch.variance_factor)}; the model test ${modelTest(epoch)}.`;
  const counts =
    `${epoch.points} points, ${epoch.observations} observations, ${epoch.rejected} ` +
    `rejected, and ${epoch.dof} degrees of freedom.`;
  const cut = total > observations.length;
  const ranked = observations.toSorted(
    (a, b) =>
      Number(a.used) - Number(b.used) || (b.statistic ?? 0) - (a.statistic ?? 0),
  );
  return [
    card(
      `Epoch ${epoch.epoch}: ${epoch.status}`,
      epoch.status === "adjusted" && el("p", {}, counts, fit),
      epoch.message && el("p", {}, epoch.message),
      observations.some((row) => row.statistic !== null) && residualChart(observations),
    ),
    card(
      "Variance components",
      table("variance components", components, [
        { title: "Group", value: (row) => row.group, wraps: "name" },
        { title: "Observations", value: (row) => row.observations, decimals: 0 },
        { title: "Redundancy", value: (row) => row.redundancy, decimals: 1 },
        { title: "Factor", value: (row) => row.factor, decimals: 2 },
        { title: "Its sigma", value: (row) => row.factor_sigma, decimals: 2 },
        { title: "Status", value: (row) => row.status },
      ]),
    ),
    card(
      "Observations",
      note(
        "Those left out come first, and then those that fit worst.",
        cut && ` Only ${observations.length} of ${total} are shown.`,
      ),
      observationsTable(ranked),
    ),
  ];
}

/** @param {ObservationRow} row */
function sight(row) {
  return [row.from, row.to].filter(Boolean).join(" → ");
}

/** @param {ObservationRow} row */
function fate(row) {
  if (row.outlier) return row.used ? "outlier, kept" : "outlier";
  return row.used ? "" : "not used";
}

/** @param {ObservationRow[]} observations */
function residualChart(observations) {
  const { element, draw } = chart("Residuals over their sigmas", 320);
  /** @param {ObservationRow} row */
  const groupOf = (row) => (row.outlier ? "outlier" : (row.type ?? ""));
  const traces = [...new Set(observations.map(groupOf))].map((group, number) => {
    const places = [...observations.keys()].filter(
      (n) => groupOf(observations[n]) === group,
    );
    const rows = places.map((place) => observations[place]);
    const outlier = { symbol: "x", size: 12, color: LEVEL_COLOURS.alarm };
    return {
      x: places.map((place) => place + 1),
      y: rows.map(
        ({ statistic, residual }) => statistic && statistic * Math.sign(residual ?? 0),
      ),
      name: group,
      mode: "markers",
      marker: group === "outlier" ? outlier : look(number).marker,
      hovertext: rows.map((row) =>
        [
          `${row.type} ${sight(row)}`,
          `${fixed(row.residual)} ${RESIDUAL_UNITS[row.unit ?? ""]}`,
          `${row.file}, line ${row.line}`,
        ]
          .map(plain)
          .join("<br>"),
      ),
      hoverinfo: "text",
    };
  });
  draw(traces, { xaxis: axis("Observation"), yaxis: axis("Sigmas"), showlegend: true });
  return element;
}

/** @param {ObservationRow[]} rows */
function observationsTable(rows) {
  return table("observations", rows, [
    { title: "Sight", value: sight, wraps: "name" },
    {
      title: "Type",
      value: (row) => [row.type, row.component].filter(Boolean).join(" "),
    },
    { title: "Fate", value: fate },
    { title: "Value", value: (row) => row.value, decimals: 5 },
    { title: "Unit", value: (row) => row.unit },
    { title: "Residual", value: (row) => row.residual, decimals: 2 },
    { title: "Sigma", value: (row) => row.sigma, decimals: 2 },
    { title: "Their unit", value: (row) => RESIDUAL_UNITS[row.unit ?? ""] },
    { title: "Statistic", value: (row) => row.statistic, decimals: 2 },
    { title: "Redundancy", value: (row) => row.redundancy, decimals: 2 },
    { title: "File", value: (row) => row.file, wraps: "name" },
    { title: "Line", value: (row) => row.line, decimals: 0 },
  ]);
}
