// The sensors in plan: beside the points, or by themselves.

import { axis, chart, label, plain } from "../chart.js";
import { card } from "../dom.js";
import { address } from "../route.js";

/** @import { SiteOverview } from "../payloads.js" */

const FEW_SENSORS = 40; // up to so many, every sensor gets its name
const STYLES = {
  sensor: { symbol: "triangle-up-open", color: "#0b5cad" },
  "sensor, moved": { symbol: "triangle-up", color: "#c2410c" },
  "sensor, in doubt": { symbol: "triangle-down-open", color: "#5b4a9e" },
};

/** @param {SiteOverview} site */
export function sensorTraces({ placed_sensors }) {
  return Object.entries(STYLES).flatMap(([mark, style]) => {
    const sensors = placed_sensors.filter((each) => each.mark === mark);
    const trace = {
      x: sensors.map(({ x }) => x),
      y: sensors.map(({ y }) => y),
      name: mark,
      mode: "markers",
      marker: { ...style, size: 10, line: { width: 1.5, color: style.color } },
      text: sensors.map(({ name }) => label(name)),
      textposition: "middle right",
      textfont: { size: 11, color: style.color },
      customdata: sensors.map(({ name }) => [name]),
      hovertext: sensors.map(
        ({ name }) => `<b>${plain(name)}</b>: ${mark}, at present`,
      ),
      hoverinfo: "text",
    };
    return sensors.length ? [trace] : [];
  });
}

/** @param {PlotlyEvent} click */
export function openSensor(click) {
  const data = click.points?.[0].customdata;
  if (Array.isArray(data)) location.hash = address("behaviour", { name: data[0] });
}

/** @param {SiteOverview} site */
export function sensorsCard(site) {
  const { element, draw } = chart("The sensors in plan", 440, {
    plotly_click: openSensor,
  });
  const common = { zeroline: false, tickformat: "~f" };
  const isFew = site.placed_sensors.length <= FEW_SENSORS;
  const traces = sensorTraces(site).map((trace) =>
    isFew || trace.name !== "sensor" ? { ...trace, mode: "markers+text" } : trace,
  );
  draw(traces, {
    xaxis: axis("East, m", common),
    yaxis: axis("North, m", { ...common, scaleanchor: "x" }),
    showlegend: true,
  });
  return card("Plan", element);
}
