// The table of points, the most urgent first.

import { card, note } from "../dom.js";
import { badge, fixed, signed, standing } from "../format.js";
import { link } from "../route.js";
import { table } from "../table.js";

/** @import { PointRow } from "../payloads.js" */
/** @typedef {import("../table.js").Column<PointRow>} Column */

const AXES = /** @type {const} */ (["east", "north", "height"]);
const CLEAR_VELOCITY = 3; // sigmas
const LEVELS = ["ok", "notice", "warning", "alarm"];
const STANDINGS = [
  "retired",
  "stable",
  "undecided",
  "not measured",
  "moved",
  "moved, not measured",
];

/** @param {PointRow} point */
function urgency(point) {
  return 10 * LEVELS.indexOf(point.level ?? "ok") + STANDINGS.indexOf(standing(point));
}

/** @param {PointRow[]} points */
export function byUrgency(points) {
  return points.toSorted((a, b) => {
    const farther = a.verdict === "moved" ? (b.d_mm ?? 0) - (a.d_mm ?? 0) : 0;
    return urgency(b) - urgency(a) || farther;
  });
}

/**
 * A velocity that may well be noise is set in brackets, and every one has its sigma.
 * @param {typeof AXES[number]} axis
 * @returns {Column}
 */
function velocity(axis) {
  return {
    title: `Velocity ${axis}, mm/year`,
    value: (point) => point[`velocity_${axis}_mm_per_year`],
    decimals: 1,
    show: (point) => {
      const value = point[`velocity_${axis}_mm_per_year`];
      const sigma = point[`velocity_sigma_${axis}_mm_per_year`];
      if (value === null || sigma === null) return "";
      const text = `${fixed(value, 1)} ± ${fixed(sigma, 1)}`;
      return Math.abs(value) > CLEAR_VELOCITY * sigma ? text : `(${text})`;
    },
  };
}

/**
 * @param {string} title With * for the axis.
 * @param {(point: PointRow, axis: typeof AXES[number]) => number | null} value
 * @param {number} decimals
 * @returns {Column[]}
 */
function perAxis(title, value, decimals) {
  return AXES.map((axis) => ({
    title: title.replace("*", axis),
    value: (point) => value(point, axis),
    decimals,
  }));
}

/** @param {import("../source.js").Context} context */
export async function pointsView({ site }) {
  const points = table("points", byUrgency(site.points), [
    {
      title: "Point",
      value: (row) => row.point,
      show: ({ point }) => link(point, "series", { point }),
      wraps: "name",
    },
    { title: "Verdict", value: standing, show: (row) => signed(standing(row)) },
    { title: "Length, mm", value: (row) => row.d_mm, decimals: 2 },
    {
      title: "Limit",
      value: (row) => (row.level === "ok" ? "" : row.level),
      show: (row) => row.level !== "ok" && badge(row.level ?? ""),
    },
    {
      title: "Trend",
      value: (row) => (row.accelerating ? "accelerating" : row.movement),
    },
    { title: "Δ along, mm", value: (row) => row.d_along_mm, decimals: 2 },
    { title: "Δ across, mm", value: (row) => row.d_across_mm, decimals: 2 },
    ...perAxis("Δ *, mm", (row, axis) => row[`d_${axis}_mm`], 2),
    { title: "Since", value: (row) => row.onset_epoch },
    ...AXES.map(velocity),
    { title: "Role", value: (row) => row.role },
    { title: "Zero epoch", value: (row) => row.zero_epoch },
    { title: "Last epoch", value: (row) => row.last_epoch },
    { title: "Next limit about", value: (row) => row.limit_time?.slice(0, 10) },
    ...perAxis("Sigma *, mm", (row, axis) => row[`sigma_${axis}_mm`], 2),
    ...perAxis(
      "Sigma of velocity *, mm/year",
      (row, axis) => row[`velocity_sigma_${axis}_mm_per_year`],
      1,
    ),
    ...perAxis("*, m", (row, axis) => row[axis], 4),
    { title: "Why", value: (row) => row.reason, wraps: "prose" },
  ]);
  const help = `${site.zeros} A velocity in brackets may be noise.`;
  return [card("Points", site.baseline && note(help), points)];
}
