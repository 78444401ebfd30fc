// The plan, with each point's displacement as an arrow.

import {
  arrowTrace,
  axis,
  chart,
  INK,
  isTouched,
  LONGEST_LABEL,
  label,
  plain,
  QUIET,
} from "../chart.js";
import { button, caption, card, chooser, controls, fill, toggle } from "../dom.js";
import { downloadCsv } from "../download.js";
import { fixed } from "../format.js";
import { address, go, remember, route } from "../route.js";
import { epochSlider } from "../slider.js";
import { inPixels, placedLabels } from "./labels.js";
import { openSensor, sensorTraces } from "./sensors.js";

/** @import { Frame, Plan, SiteOverview } from "../payloads.js" */

/**
 * @typedef {object} Drawing
 * @property {SiteOverview} site
 * @property {Plan} plan
 * @property {Frame} frame
 * @property {boolean} ofHeight Whether the arrows show heights, up and down the page.
 * @property {number} scale The metres that are drawn for each mm.
 */

const FEW_POINTS = 40; // up to so many, every point gets its name
const MOVED = "#c2410c";
const CALL_OUT = {
  arrowhead: 0,
  arrowwidth: 1,
  standoff: 4,
  bgcolor: "#fff",
  bordercolor: INK,
};
const STYLES = {
  stable: { symbol: "circle-open", color: "#0b5cad" },
  moved: { symbol: "diamond", color: MOVED },
  "moved, not measured": { symbol: "diamond-open", color: MOVED },
  undecided: { symbol: "square-open", color: "#5b4a9e" },
  "not measured": { symbol: "x", color: "#5b4a9e" },
  retired: { symbol: "line-ew-open", color: QUIET },
};

/**
 * @param {import("../source.js").Context} context
 * @param {Plan} plan
 */
export async function planCard(context, plan) {
  const { site, choices } = context;
  const ofHeight = (choices.get("arrows") ?? plan.shows[0]) === "height";
  const times = Number(choices.get("times")) || 1;
  const exaggeration =
    times * (ofHeight ? plan.height_exaggeration : plan.exaggeration);
  const withEllipses = !ofHeight && choices.has("ellipses");
  // Far reference points would squeeze the object, but one in doubt must be seen.
  const allHeld = site.points.every(
    ({ role, verdict }) => role !== "reference" || verdict === "stable",
  );
  const part = choices.get("show") ?? (allHeld ? "object" : "all");
  const box = part === "object" ? plan.close_up : null;
  const words = caption();
  const title = ofHeight ? "Change of height" : "Displacement in plan";
  const listeners = {
    plotly_click: openPoint,
    plotly_relayout: (/** @type {PlotlyEvent} */ change) => keepZoom(change, map.area),
    plotly_afterplot: relabel,
  };
  const config = { displayModeBar: true };
  const height = site.points.length > FEW_POINTS ? 760 : 520;
  const map = chart(title, plan.is_stretched ? 400 : height, listeners, config);
  /** @type {Drawing} */
  let shown;

  // Names get their room only once it is known what the chart shows.
  function relabel() {
    const annotations = names(shown, map.area);
    const drawn = map.area.layout.annotations ?? [];
    if (JSON.stringify(annotations) === JSON.stringify(drawn)) return;
    Plotly.relayout(map.area, { annotations });
  }

  const slider = await epochSlider(context, (measured) => {
    const isLatest = measured.index === site.followed - 1;
    const frame = isLatest ? (site.latest ?? measured) : measured;
    const drawing = { site, plan, frame, ofHeight, scale: exaggeration / 1000 };
    shown = drawing;
    const ellipses = withEllipses && isLatest ? [ellipseTrace(drawing)] : [];
    map.draw(
      [
        ...ellipses,
        keyTrace(drawing, box),
        ...arrows(drawing),
        ...markers(drawing),
        ...sensorTraces(site),
      ],
      layoutOf(plan, zoomInAddress() ?? box),
    );
    fill(
      words,
      `Up to ${frame.epoch}. ${site.zeros} Arrows are ${exaggeration} times too long.`,
      times > 1 && " At this length they may pass each other.",
      ofHeight && " One that points down the page is a settlement.",
      plan.is_stretched && " This long site is drawn far wider than it is.",
      " Reference points have a ring.",
      plan.unplaced_note && ` ${plan.unplaced_note}`,
      ellipses.length > 0 && ` ${plan.ellipse_note}`,
    );
  });

  const kinds = Object.fromEntries(plan.shows.map((kind) => [kind, kind]));
  const lengths = { 1: "normal", 2: "twice", 5: "5 times", 0.5: "half" };
  const options = controls(
    plan.shows.length > 1 &&
      chooser("Arrows", kinds, ofHeight ? "height" : "plan", (arrows) =>
        go({ arrows }),
      ),
    chooser("Length", lengths, String(times), (times) => go({ times })),
    !ofHeight &&
      plan.ellipses.length > 0 &&
      toggle("Ellipses", withEllipses, (on) => go({ ellipses: on ? "on" : null })),
    plan.close_up &&
      chooser("Show", { object: "the object", all: "all points" }, part, (show) =>
        go({ show, zoom: null }),
      ),
    button("Download CSV", () => downloadFrames(site, [shown.frame])),
  );
  return card("Plan", controls(slider), map.element, words, options);
}

/**
 * @param {Plan} plan
 * @param {number[] | null} box The range of x and then of y, if not all is shown.
 */
function layoutOf(plan, box) {
  const square = plan.is_stretched ? {} : { scaleanchor: "x" };
  const common = { zeroline: false, tickformat: "~f" };
  return {
    xaxis: axis(plan.x_title, { ...common, range: box?.slice(0, 2) }),
    yaxis: axis(plan.y_title, { ...common, ...square, range: box?.slice(2) }),
    dragmode: isTouched() ? false : "pan",
    showlegend: true,
    margin: { t: 58, r: 12, b: 8, l: 8 },
  };
}

/**
 * The address holds the zoom, so that it outlasts a new run and can be shared.
 * @param {PlotlyEvent} change
 * @param {PlotlyChart} area
 */
function keepZoom(change, { layout }) {
  if (change["xaxis.autorange"] || change["xaxis.range"]) {
    go({ zoom: null });
  } else if (Object.keys(change).some((key) => key.includes("axis.range["))) {
    const ends = [...layout.xaxis.range, ...layout.yaxis.range];
    remember({ zoom: ends.map((end) => end.toFixed(2)).join("_") });
  }
}

function zoomInAddress() {
  const ends = route().choices.get("zoom")?.split("_").map(Number);
  return ends?.length === 4 && ends.every(Number.isFinite) ? ends : null;
}

/**
 * An upright bar in the corner, as long as an arrow of so many mm.
 * @param {Drawing} drawing
 * @param {number[] | null} box
 */
function keyTrace({ plan, ofHeight, scale }, box) {
  const mm = ofHeight ? plan.height_key_mm : plan.key_mm;
  const [xs, ys] = [plan.x, plan.y].map((all) => all.filter((each) => each !== null));
  const margin = (Math.max(...xs) - Math.min(...xs)) / 10;
  const x = box ? box[0] + (box[1] - box[0]) / 20 : Math.min(...xs) - margin;
  const y = box ? box[2] + (box[3] - box[2]) / 20 : Math.min(...ys);
  return {
    x: [x, x],
    y: [y, y + scale * mm],
    text: ["", `${mm} mm`],
    textposition: "top center",
    mode: "lines+text",
    line: { color: INK, width: 3 },
    cliponaxis: false,
    hoverinfo: "skip",
    showlegend: false,
  };
}

/**
 * The names that have room. Points that are not stable come first, and then those that
 * went farthest.
 * @param {Drawing} drawing
 * @param {PlotlyChart} area
 */
function names(drawing, area) {
  const { site, plan, frame } = drawing;
  const inner = area.querySelector(".nsewdrag")?.getBoundingClientRect();
  if (!inner) return [];
  const points = site.points.map(({ point, d_mm }, row) => ({
    name: point,
    x: plan.x[row],
    y: plan.y[row],
    mark: frame.verdicts[row],
    length: d_mm ?? 0,
    goesUp: arrowOf(drawing, row).some(([, foot, , tip]) => tip > foot),
  }));
  const sensors = site.placed_sensors.map((s) => ({ ...s, length: 0, goesUp: false }));
  const all = [...points, ...sensors];
  const x = inPixels(
    all.map(({ x }) => x),
    area.layout.xaxis.range,
    inner.width,
  );
  const y = inPixels(
    all.map(({ y }) => y),
    area.layout.yaxis.range,
    inner.height,
  );
  /** @param {number} row */
  const isStable = (row) => Number(["stable", "sensor"].includes(all[row].mark));
  const rows = [...all.keys()]
    .filter((row) => Number.isFinite(x[row] + y[row]))
    .sort((a, b) => isStable(a) - isStable(b) || all[b].length - all[a].length);
  const spots = rows.map((row) => ({
    row,
    x: x[row],
    y: y[row],
    letters: Math.min(all[row].name.length, LONGEST_LABEL),
    isImportant: !isStable(row) || rows.length <= FEW_POINTS,
    goesUp: all[row].goesUp,
  }));
  return placedLabels(spots, inner.width, inner.height).map(
    ({ row, dx, dy, hasLine }) => ({
      x: all[row].x,
      y: all[row].y,
      text: label(all[row].name),
      font: { size: 12, color: all[row].mark.includes("moved") ? MOVED : INK },
      borderpad: 0,
      ...(hasLine
        ? { ax: dx, ay: -dy, ...CALL_OUT }
        : { xshift: dx, yshift: dy, showarrow: false }),
    }),
  );
}

/** @param {PlotlyEvent} click */
export function openPoint(click) {
  const point = click.points?.[0].customdata;
  if (typeof point === "string") location.hash = address("series", { point });
  else openSensor(click);
}

/**
 * Where a point's arrow starts and ends, if it has one.
 * @param {Drawing} drawing
 * @param {number} row
 */
function arrowOf({ plan, frame, ofHeight, scale }, row) {
  const [x, y] = [plan.x[row], plan.y[row]];
  const [dx, dy] = ofHeight ? [0, frame.height[row]] : [frame.x[row], frame.y[row]];
  if (x === null || y === null || dx === null || dy === null) return [];
  return [[x, y, x + scale * dx, y + scale * dy]];
}

/** @param {Drawing} drawing */
function arrows(drawing) {
  /** @param {boolean} moved */
  const of = (moved) =>
    drawing.frame.verdicts.flatMap((verdict, row) =>
      verdict.startsWith("moved") === moved ? arrowOf(drawing, row) : [],
    );
  return [arrowTrace(of(false), QUIET), arrowTrace(of(true), MOVED)];
}

/** @param {Drawing} drawing */
function ellipseTrace(drawing) {
  /** @type {(key: "x" | "y", end: number) => (number | null)[]} */
  const rings = (key, end) =>
    drawing.plan.ellipses.flatMap((ellipse) =>
      arrowOf(drawing, ellipse.row).flatMap((arrow) => [
        ...ellipse[key].map((part) => arrow[end] + drawing.scale * (part ?? 0)),
        null,
      ]),
    );
  return {
    x: rings("x", 2),
    y: rings("y", 3),
    name: "ellipse",
    mode: "lines",
    line: { color: QUIET, width: 1 },
    hoverinfo: "skip",
  };
}

/** @param {Drawing} drawing */
function markers(drawing) {
  const { site, plan, frame } = drawing;
  const placed = [...site.points.keys()].filter((row) => plan.x[row] !== null);
  const pillars = placed.filter((row) => site.points[row].role === "reference");
  /** @param {number[]} rows */
  const at = (rows) => ({
    x: rows.map((row) => plan.x[row]),
    y: rows.map((row) => plan.y[row]),
  });
  const size = placed.length > 200 ? 6 : 9;

  const groups = Object.entries(STYLES).map(([verdict, style]) => {
    const rows = placed.filter((row) => frame.verdicts[row] === verdict);
    const names = rows.map((row) => site.points[row].point);
    return {
      ...at(rows),
      name: verdict,
      mode: "markers",
      marker: { ...style, size, line: { width: 1.5, color: style.color } },
      customdata: names,
      hovertext: rows.map((row) => described(site, frame, row)),
      hoverinfo: "text",
    };
  });
  const rings = {
    ...at(pillars),
    mode: "markers",
    marker: { symbol: "circle-open", size: size + 8, color: QUIET },
    hoverinfo: "skip",
    showlegend: false,
  };
  return [rings, ...groups];
}

/**
 * A point's values, for under the pointer.
 * @param {SiteOverview} site
 * @param {Frame} frame
 * @param {number} row
 */
export function described(site, frame, row) {
  const parts = /** @type {const} */ (["east", "north", "height"])
    .filter((key) => frame[key][row] !== null)
    .map((key) => `${key} ${fixed(frame[key][row])} mm`);
  const heading = `<b>${plain(site.points[row].point)}</b>: ${frame.verdicts[row]}`;
  return [heading, plain(frame.epoch), ...parts].join("<br>");
}

/**
 * @param {SiteOverview} site
 * @param {Frame[]} frames
 */
export function downloadFrames(site, frames) {
  const rows = frames.flatMap(({ epoch, verdicts, east, north, height }) =>
    site.points.map(({ point }, n) => [
      epoch,
      point,
      verdicts[n],
      east[n],
      north[n],
      height[n],
    ]),
  );
  const header = [
    "epoch",
    "point",
    "verdict",
    "d_east_mm",
    "d_north_mm",
    "d_height_mm",
  ];
  downloadCsv(`displacements ${frames.at(-1)?.epoch}`, [header, ...rows]);
}
