// The derived quantities: their latest values, and the history of some entries.

import { noteButton } from "../actions.js";
import { button, card, controls, note } from "../dom.js";
import { go, link } from "../route.js";
import { finder } from "../search.js";
import { amounts, table } from "../table.js";
import { alarmsCard } from "./alarms.js";
import { periodControls, periodOf } from "./period.js";
import { thinningNote, timelines, valuesTable } from "./timelines.js";

/** @import { DerivedEntry } from "../payloads.js" */

const MOST_ENTRIES = 12;
const GROUPS = ["value", "condition"];

/** @param {import("../source.js").Context} context */
export async function derivedView(context) {
  const { site, source, choices } = context;
  const all = site.derived.map((entry) => entry.name);
  const asked = choices.has("name") ? choices.getAll("name") : [all[0]];
  const entries = site.derived
    .filter(({ name }) => asked.includes(name))
    .slice(0, MOST_ENTRIES);
  if (!entries.length) throw new Error(`There is no entry ${asked.join(", ")}.`);
  const names = entries.map((entry) => entry.name);
  const period = periodOf(context);
  const [histories, conditions] = await Promise.all([
    source.derived(names, period),
    source.conditions(period),
  ]);
  const shown = [...histories, conditions];
  const charts = timelines(shown, GROUPS, period, { event: choices.get("event") });

  const removers = names.map((name) =>
    button(`Remove ${name}`, () => go({ name: names.filter((n) => n !== name) })),
  );
  return [
    card(
      names.join(", "),
      ...entries.map((e) =>
        note(`${e.name} is the ${e.kind} of ${e.points.join(", ")}.`),
      ),
      all.length > 1 &&
        controls(
          finder("Add an entry", all, (name) => go({ name: [...names, name] })),
          ...(names.length > 1 ? removers : []),
        ),
      context.mayAct &&
        controls(noteButton(site, names.length > 1 ? undefined : names[0])),
      periodControls(context),
      thinningNote(histories),
      ...(charts.length ? charts : [note("No epoch of this time gives it.")]),
    ),
    card("Latest values of all entries", latestTable(site.derived)),
    alarmsCard(context, names),
    card("Values", valuesTable(shown, GROUPS)),
  ];
}

/** @param {DerivedEntry[]} entries */
function latestTable(entries) {
  return table(
    "derived",
    entries.flatMap((entry) => entry.latest),
    [
      {
        title: "Name",
        value: (row) => row.name,
        show: ({ name }) => link(name, "derived", { name }),
        wraps: "name",
      },
      { title: "Quantity", value: (row) => row.quantity },
      amounts("Value", "value"),
      amounts("Sigma", "sigma"),
      { title: "Unit", value: (row) => row.unit },
      { title: "Epoch", value: (row) => row.epoch },
      {
        title: "Fitted without",
        value: (row) => row.missing?.join(", "),
        wraps: "prose",
      },
    ],
  );
}
