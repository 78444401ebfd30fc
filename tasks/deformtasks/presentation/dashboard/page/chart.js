// A chart with its caption, and the look that all charts share.

import { button, byId, el } from "./dom.js";
import { fileName } from "./download.js";

export const INK = "#1c2530";
export const QUIET = "#7b8794";
/** @type {Record<string, string>} */
export const LEVEL_COLOURS = {
  notice: "#55616f",
  warning: "#b36b00",
  alarm: "#b3261e",
};

// Lines differ in dash and marker too, so they can be told apart without colour.
const COLOURS = ["#0b5cad", "#d55e00", "#00875f", "#a3478b", "#3a3a3a", "#1b9ad1"];
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
const MARKERS = ["circle", "square", "diamond", "triangle-up", "cross", "star", "x"];
export const LONGEST_LABEL = 26;
const MOST_ARROWHEADS = 300; // more are slow to draw

const CONFIG = {
  displaylogo: false,
  showTips: false,
  responsive: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
};

/** @param {number} number Which of a chart's lines it is. */
export function look(number) {
  const color = COLOURS[number % COLOURS.length];
  return {
    line: { color, dash: DASHES[number % DASHES.length], width: 2 },
    marker: { color, symbol: MARKERS[number % MARKERS.length], size: 7 },
  };
}

/**
 * Plotly reads tags and templates in text, so a user's text passes through here.
 * @param {string} text
 */
export function plain(text) {
  return text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

/**
 * A long name loses its middle, since names mostly differ at their ends.
 * @param {string} name
 */
export function label(name) {
  const letters = [...name];
  if (letters.length <= LONGEST_LABEL) return plain(name);
  const half = LONGEST_LABEL / 2 - 1;
  return plain([...letters.slice(0, half), "…", ...letters.slice(-half)].join(""));
}

/**
 * The labels of names that share a chart. Those that would be alike are written out.
 * @param {string[]} names
 */
export function labels(names) {
  const short = names.map(label);
  const lines = new RegExp(`.{1,${LONGEST_LABEL}}`, "gu");
  return names.map((name, n) =>
    short.indexOf(short[n]) === short.lastIndexOf(short[n])
      ? short[n]
      : (name.match(lines) ?? []).map(plain).join("<br>"),
  );
}

/**
 * @param {string | null} title
 * @param {PlotlyOptions} more
 */
export function axis(title, more = {}) {
  return {
    title: { text: plain(title ?? ""), standoff: 6 },
    automargin: true,
    gridcolor: "#e9edf1",
    zerolinecolor: "#b9c2cc",
    exponentformat: "none",
    ...more,
  };
}

/**
 * Make a chart. It is drawn once it is on the page, and again as its width changes.
 * @param {string} title
 * @param {number} height In pixels.
 * @param {Record<string, (event: PlotlyEvent) => void>} listeners By plotly's events.
 * @param {PlotlyOptions} config
 */
export function chart(title, height, listeners = {}, config = {}) {
  const area = el("div", { class: "chart", style: `height: ${height}px` });
  const save = button("Save picture", () => savePicture(area, title));
  const element = el("figure", {}, el("figcaption", {}, title, save), area);
  /** @type {{traces: PlotlyOptions[], layout: PlotlyOptions} | null} */
  let content = null;
  let isListening = false;

  async function render() {
    if (!content || !area.clientWidth) return;
    const layout = {
      ...baseLayout(),
      ...content.layout,
      width: area.clientWidth,
      height,
    };
    const drawn = await Plotly.react(area, content.traces, layout, {
      ...CONFIG,
      ...config,
    });
    if (isListening) return;
    isListening = true;
    for (const [name, handle] of Object.entries(listeners)) drawn.on(name, handle);
    listeners.plotly_afterplot?.({});
  }

  const observer = new ResizeObserver(() => {
    if (area.isConnected) return requestAnimationFrame(render);
    if (!isListening) return;
    observer.disconnect();
    Plotly.purge(area);
  });
  observer.observe(area);

  /** @type {(traces: PlotlyOptions[], layout: PlotlyOptions) => void} */
  const draw = (traces, layout) => {
    content = { traces, layout };
    render();
  };
  return {
    element,
    draw,
    area: /** @type {PlotlyChart} */ (/** @type {HTMLElement} */ (area)),
  };
}

/**
 * The picture carries the site's name and the chart's caption, to be read by itself.
 * @param {HTMLElement} area
 * @param {string} title
 */
function savePicture(area, title) {
  const { data, layout } = /** @type {PlotlyChart} */ (area);
  const caption = area.closest(".card")?.querySelector(".caption")?.textContent ?? "";
  const lines = caption.split(/(?<=\.) /).map(plain);
  const text = [
    `<b>${label(byId("name").textContent ?? "")}: ${plain(title)}</b>`,
    ...lines,
  ];
  const top = 70 + 18 * lines.length;
  const heading = {
    text: text.join("<br>"),
    x: 0.01,
    y: 1,
    yanchor: "top",
    pad: { t: 22 },
  };
  const figure = {
    data,
    layout: {
      ...layout,
      title: { ...heading, font: { size: 13 } },
      margin: { t: top, r: 12, b: 8, l: 56 },
    },
  };
  Plotly.downloadImage(figure, {
    filename: fileName(title),
    format: "png",
    width: Math.max(area.clientWidth, 800),
    height: area.clientHeight + top,
    scale: 2,
  });
}

function baseLayout() {
  return {
    font: { family: "system-ui, sans-serif", size: 13, color: INK },
    margin: { t: 28, r: 12, b: 8, l: 8 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { align: "left", bgcolor: "#fff", font: { color: INK } },
    hovermode: "closest",
    // On a touch screen, a drag scrolls the page until a tool is chosen.
    dragmode: isTouched() ? false : "zoom",
  };
}

export function isTouched() {
  return matchMedia("(pointer: coarse)").matches;
}

/**
 * Arrows as one trace. Each is [x, y] of its foot, and then of its tip.
 * @param {number[][]} arrows
 * @param {string} color
 */
export function arrowTrace(arrows, color) {
  return {
    x: arrows.flatMap(([x, , tipX]) => [x, tipX, null]),
    y: arrows.flatMap(([, y, , tipY]) => [y, tipY, null]),
    mode: arrows.length > MOST_ARROWHEADS ? "lines" : "lines+markers",
    line: { color, width: 2 },
    marker: {
      color,
      symbol: "arrow",
      angleref: "previous",
      size: arrows.flatMap(() => [0, color === QUIET ? 6 : 11, 0]),
      opacity: 1,
      line: { width: 0 },
    },
    name: "arrows",
    hoverinfo: "skip",
    showlegend: false,
  };
}
