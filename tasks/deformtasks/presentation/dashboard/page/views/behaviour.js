// A point or a sensor against what was expected of it, and the table of all sensors.

import { actions, readingForm } from "../actions.js";
import { axis, chart, plain } from "../chart.js";
import { caption, card, controls, el, note } from "../dom.js";
import { badge, minute, signed, standing } from "../format.js";
import { go, link } from "../route.js";
import { finder } from "../search.js";
import { table } from "../table.js";
import { alarmsCard } from "./alarms.js";
import { periodControls, periodOf } from "./period.js";
import { thinningNote, timelines, valuesTable } from "./timelines.js";

/** @import { Channel, ChartData, SensorRow } from "../payloads.js" */

const GROUPS = ["value", "condition"];
const EARLY_TO_LATE = [
  [0, "#b9d3ee"],
  [1, "#083a6b"],
];

/** @param {import("../source.js").Context} context */
export async function behaviourView(context) {
  const { source, choices, mayAct } = context;
  const name = choices.get("name") ?? context.site.behaviour[0];
  const sensor = context.site.sensors.find((row) => row.sensor === name);
  const subject = sensor ?? context.site.points.find((row) => row.point === name);
  if (!subject) throw new Error(`There is no point or sensor ${name}.`);
  // A sensor has its own times, whatever the epochs' are.
  const own = sensor && { last_time: sensor.last_time, recent_since: null };
  const site = { ...context.site, ...own };
  const period = periodOf({ ...context, site });
  const histories = await source.behaviour([name], period);
  const charts = timelines(histories, GROUPS, period, {
    event: choices.get("event"),
    choose: mayAct && readingForm(histories),
  });
  return [
    card(
      sensor?.kind ? `${name}, ${sensor.kind}` : name,
      el(
        "p",
        {},
        el("strong", {}, `${signed(standing(subject))} `),
        subject.level !== "ok" && badge(subject.level ?? ""),
        ` ${subject.reason ?? ""}`,
      ),
      controls(finder("Show another", site.behaviour, (name) => go({ name }))),
      mayAct && actions(site, histories),
      periodControls({ ...context, site }),
      thinningNote(histories),
      ...(charts.length ? charts : [note("Nothing was measured in this time.")]),
      ...histories.flatMap(againstCondition),
      caption(
        "What is expected was foretold from earlier readings. It lags, so that a new",
        ` movement leaves its band. ${site.fitted}`,
      ),
    ),
    alarmsCard(context, [name]),
    ...(site.sensors.length ? [card("Sensors", sensorsTable(site.sensors))] : []),
    card("Values", valuesTable(histories, GROUPS)),
  ];
}

/**
 * Each reading against the main condition, such as the water's level.
 * @param {ChartData} history
 */
function againstCondition(history) {
  const condition = history.channels.find(({ group }) => group === "condition");
  if (!condition) return [];
  return history.channels
    .filter(({ expected }) => expected.length)
    .map((reading) => scatter(history, reading, condition));
}

/**
 * @param {ChartData} history
 * @param {Channel} reading
 * @param {Channel} condition
 */
function scatter(history, reading, condition) {
  const what = reading.title[0].toUpperCase() + reading.title.slice(1);
  const { element, draw } = chart(
    `${what} against ${condition.title}; later is darker`,
    340,
  );
  const trace = {
    x: condition.values,
    y: reading.values,
    mode: "markers",
    marker: {
      size: 6,
      color: history.times.map((time) => Date.parse(time ?? "")),
      colorscale: EARLY_TO_LATE,
    },
    hovertext: history.epochs.map(plain),
    hoverinfo: "x+y+text",
  };
  draw([trace], { xaxis: axis(condition.title), yaxis: axis(reading.unit) });
  return element;
}

/** @param {SensorRow[]} sensors */
export function sensorsTable(sensors) {
  return table("sensors", sensors, [
    {
      title: "Sensor",
      value: (row) => row.sensor,
      show: ({ sensor }) => link(sensor, "behaviour", { name: sensor }),
      wraps: "name",
    },
    { title: "Kind", value: (row) => row.kind, wraps: "name" },
    { title: "Verdict", value: standing, show: (row) => signed(standing(row)) },
    {
      title: "Level",
      value: (row) => row.level,
      show: (row) => badge(row.level ?? ""),
    },
    { title: "Value", value: (row) => row.value, decimals: 3 },
    { title: "Change", value: (row) => row.change, decimals: 3 },
    { title: "Irreversible", value: (row) => row.irreversible, decimals: 3 },
    { title: "Unit", value: (row) => row.unit },
    { title: "Last read, UTC", value: (row) => minute(row.last_time) },
  ]);
}
