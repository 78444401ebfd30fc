// A tunnel's sections, and profiles of settlement, each at several epochs.

import { arrowTrace, axis, chart, label, look, plain, QUIET } from "../chart.js";
import { button, caption, card, chooser, controls, el } from "../dom.js";
import { pager } from "../pager.js";
import { go } from "../route.js";
import { epochSlider } from "../slider.js";
import { described, downloadFrames, openPoint } from "./plan.js";

/** @import { Frame, Line, SiteOverview } from "../payloads.js" */
/** @import { Context } from "../source.js" */

const SECTIONS_A_PAGE = 12;
const MOST_TICKS = 40;

/** @param {Context} context */
export async function sectionsView(context) {
  const { site, choices } = context;
  if (!site.sections.length) return [await profilesCard(context, site.profiles.length)];
  const pages = Math.ceil(site.sections.length / SECTIONS_A_PAGE);
  const page = Math.min(Number(choices.get("page")) || 0, pages - 1);
  const sections = site.sections
    .slice(page * SECTIONS_A_PAGE)
    .slice(0, SECTIONS_A_PAGE);
  const drawn = sections.map((line) => sectionChart(site, line));
  const profiles = site.profiles.map((line) => profileChart(site, line));
  return [
    card(
      "Sections",
      await severalEpochs(context, [...drawn, ...profiles]),
      caption(
        `Movement from the grey outline is drawn ${sections[0].exaggeration} times too`,
        " large. The view is along the plan's long axis.",
        " A point that is missing was not measured.",
      ),
      el("div", { class: "tiles" }, ...drawn.map(({ element }) => element)),
      pager({ page, pages }, true, ["First", "Previous", "Next", "Last"]),
    ),
    ...(profiles.length ? [card("Profiles", ...profiles.map((p) => p.element))] : []),
  ];
}

/**
 * @param {Context} context
 * @param {number} most How many of the site's profiles to show.
 */
export async function profilesCard(context, most) {
  const { site } = context;
  const profiles = site.profiles.slice(0, most).map((line) => profileChart(site, line));
  return card(
    "Profiles",
    await severalEpochs(context, profiles),
    caption(
      `Each line is the change of height in one epoch. ${site.zeros}`,
      " A gap is a point that was not measured.",
    ),
    ...profiles.map(({ element }) => element),
  );
}

/**
 * The controls that give charts some evenly spaced epochs, up to the slider's.
 * @param {Context} context
 * @param {{show: (frames: Frame[]) => void}[]} charts
 */
async function severalEpochs(context, charts) {
  const count = Math.min(Number(context.choices.get("epochs")) || 3, 8);
  /** @type {Frame[]} */
  let frames = [];
  const slider = await epochSlider(context, async (last) => {
    const steps = Array.from({ length: count }, (_, n) => (n + 1) / count);
    const indices = new Set(steps.map((share) => Math.round(share * last.index)));
    frames = await context.source.frames([...indices]);
    for (const each of charts) each.show(frames);
  });
  const counts = { 1: "1", 3: "3", 5: "5", 8: "8" };
  return controls(
    slider,
    chooser("Epochs", counts, String(count), (epochs) => go({ epochs })),
    button("Download CSV", () => downloadFrames(context.site, frames)),
  );
}

/**
 * What the traces of sections and profiles share. The latest epoch is drawn boldest.
 * @param {SiteOverview} site
 * @param {Line} line
 * @param {Frame[]} frames
 * @param {Frame} frame
 */
function epochTrace(site, line, frames, frame) {
  const age = frames.length - 1 - frames.indexOf(frame);
  const style = look(age);
  return {
    ...style,
    line: { ...style.line, width: age ? 1.5 : 2.5 },
    name: plain(frame.epoch),
    mode: "lines+markers",
    customdata: line.rows.map((row) => site.points[row].point),
    hovertext: line.rows.map((row) => described(site, frame, row)),
    hoverinfo: "text",
  };
}

/**
 * @param {SiteOverview} site
 * @param {Line} line
 */
function profileChart(site, line) {
  const { element, draw } = chart(line.name, 320, { plotly_click: openPoint });
  const every = Math.ceil(line.rows.length / MOST_TICKS);
  /** @type {<T>(values: T[]) => T[]} */
  const some = (values) => values.filter((_, place) => place % every === 0);
  const names = line.rows.map((row) => label(site.points[row].point));
  const title =
    line.x_title && `To scale along a line of ${Math.round(line.x.at(-1) ?? 0)} m`;
  const ticks = { tickvals: some(line.x), ticktext: some(names), zeroline: false };

  /** @param {Frame[]} frames */
  const show = (frames) => {
    const traces = frames.map((frame) => ({
      ...epochTrace(site, line, frames, frame),
      x: line.x,
      y: line.rows.map((row) => frame.height[row]),
    }));
    const yaxis = axis("Change of height, mm", {
      autorangeoptions: { include: [-1, 1] },
    });
    draw(traces, { xaxis: axis(title, ticks), yaxis, showlegend: true });
  };
  return { element, show };
}

/**
 * @param {SiteOverview} site
 * @param {Line} line
 */
function sectionChart(site, line) {
  const { element, draw } = chart(line.name, 380, { plotly_click: openPoint });
  /** @type {(places: (number | null)[], moves: (number | null)[]) => number[]} */
  const displaced = (places, moves) =>
    line.rows.map(
      (row, n) =>
        (places[n] ?? 0) + ((moves[row] ?? Number.NaN) * line.exaggeration) / 1000,
    );
  const outline = {
    x: line.x,
    y: line.heights,
    mode: "lines+markers+text",
    text: line.rows.map((row) => label(site.points[row].point)),
    textposition: line.x.map((x) => ((x ?? 0) < 0 ? "top left" : "top right")),
    cliponaxis: false,
    line: { color: "#c3cad2", width: 5 },
    marker: { color: QUIET, size: 7 },
    hoverinfo: "skip",
    showlegend: false,
  };

  /** @param {Frame[]} frames */
  const show = (frames) => {
    const shapes = frames.map((frame) => ({
      ...epochTrace(site, line, frames, frame),
      x: displaced(line.x, frame.across),
      y: displaced(line.heights, frame.height),
    }));
    const latest = shapes[shapes.length - 1];
    const arrows = line.x
      .map((x, n) => [x ?? 0, line.heights[n] ?? 0, latest.x[n], latest.y[n]])
      .filter((arrow) => arrow.every(Number.isFinite));
    draw([outline, arrowTrace(arrows, QUIET), ...shapes], {
      xaxis: axis(line.x_title, { zeroline: false }),
      yaxis: axis("Height, m", { zeroline: false, scaleanchor: "x" }),
      showlegend: true,
    });
  };
  return { element, show };
}
