// The history of one point or of several, with limits, events and forecasts.

import { actions, readingForm } from "../actions.js";
import { button, card, controls, el, note, toggle } from "../dom.js";
import { badge, signed, standing } from "../format.js";
import { go, link } from "../route.js";
import { finder } from "../search.js";
import { alarmsCard } from "./alarms.js";
import { periodControls, periodOf } from "./period.js";
import { byUrgency } from "./points.js";
import { thinningNote, timelines, valuesTable } from "./timelines.js";

/** @import { PointRow } from "../payloads.js" */

const MOST_POINTS = 12;

/** @param {import("../source.js").Context} context */
export async function seriesView(context) {
  const { site, source, choices, mayAct } = context;
  const asked = choices.has("point")
    ? choices.getAll("point")
    : [byUrgency(site.points)[0].point];
  const points = [...new Set(asked)]
    .flatMap((name) => site.points.find((row) => row.point === name) ?? [])
    .slice(-MOST_POINTS);
  if (!points.length) throw new Error(`There is no point ${asked.join(", ")}.`);
  const names = points.map((row) => row.point);
  const period = periodOf(context);
  const [histories, conditions] = await Promise.all([
    source.points(names, period),
    source.conditions(period),
  ]);
  const groups = choices.has("rates") ? ["rate", "condition"] : ["value", "condition"];
  const withForecasts = !choices.has("no forecast");

  const everyone = site.points.map((row) => row.point);
  const removers = names.map((name) =>
    button(`Remove ${name}`, () => go({ point: names.filter((n) => n !== name) })),
  );
  const options = controls(
    finder("Add a point", everyone, (name) => go({ point: [...names, name] })),
    ...(names.length > 1 ? removers : []),
    site.behaviour.includes(names[0]) &&
      link("Behaviour", "behaviour", { name: names[0] }),
    site.last_time &&
      toggle("Rates", choices.has("rates"), (on) => go({ rates: on ? "on" : null })),
    site.last_time &&
      toggle("Forecast", withForecasts, (on) =>
        go({ "no forecast": on ? null : "on" }),
      ),
  );
  const shown = [...histories, conditions];
  const charts = timelines(shown, groups, period, {
    withForecasts,
    event: choices.get("event"),
    choose: mayAct && readingForm(histories),
  });
  return [
    card(
      names.join(", "),
      ...points.map((row) => summary(row, site.outlooks[site.points.indexOf(row)])),
      options,
      mayAct && actions(site, histories),
      periodControls(context),
      thinningNote(histories),
      ...(charts.length ? charts : [note("Nothing was measured in this time.")]),
    ),
    alarmsCard(context, names),
    card("Values", valuesTable(shown, groups)),
  ];
}

/**
 * @param {PointRow} point
 * @param {string} outlook Its forecasts in words.
 */
function summary(point, outlook) {
  return el(
    "p",
    {},
    el("strong", {}, `${point.point}: ${signed(standing(point))} `),
    point.level !== "ok" && badge(point.level ?? ""),
    ` ${point.reason ?? ""} ${outlook}`,
  );
}
