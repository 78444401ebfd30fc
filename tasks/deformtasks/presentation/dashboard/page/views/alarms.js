// The events: those that are open as a card for each point, and all of them as a table.

import { acknowledgeButton, noteButton, undoButton } from "../actions.js";
import { card, controls, el, note } from "../dom.js";
import { badge, minute } from "../format.js";
import { link } from "../route.js";
import { amounts, table } from "../table.js";

/** @import { AlarmRow, JournalRow, SiteOverview } from "../payloads.js" */
/** @import { Context } from "../source.js" */

const MOST_CARDS = 6;
const MOST_CARDS_IN_THIS_VIEW = 100;

/** @param {AlarmRow} event */
function isOpen(event) {
  return event.state === "confirmed" || event.state === "unconfirmed";
}

/**
 * The link to an event's own chart.
 * @param {SiteOverview} site
 * @param {AlarmRow} event
 */
function subject(site, { id, point }) {
  if (point === null) return el("span", {}, "The site");
  const event = id.slice(0, 8);
  const isPoint = site.points.some((row) => row.point === point);
  if (
    site.sensors.some((row) => row.sensor === point) ||
    site.on_behaviour.includes(id)
  ) {
    return link(point, "behaviour", { name: point, event });
  }
  return isPoint
    ? link(point, "series", { point, event })
    : link(point, "derived", { name: point, event });
}

/**
 * The open ones of some events, which come worst first, as a card for each point.
 * @param {Context} context
 * @param {AlarmRow[]} events
 */
export function openAlarms(context, events, most = MOST_CARDS) {
  /** @type {Map<string | null, AlarmRow[]>} */
  const byPoint = new Map();
  for (const event of events.filter(isOpen)) {
    byPoint.set(event.point, [...(byPoint.get(event.point) ?? []), event]);
  }
  if (!byPoint.size) return note("None.");
  const cards = [...byPoint.values()].slice(0, most).map((own) => cardOf(context, own));
  const rest = byPoint.size - cards.length;
  const more = rest > 0 && el("li", {}, link(`And those of ${rest} more`, "alarms"));
  return el("ul", { class: "events" }, ...cards, more);
}

/**
 * The open alarms of some points, sensors or derived entries.
 * @param {Context} context
 * @param {string[]} names
 */
export function alarmsCard(context, names) {
  const events = context.site.alarms.filter(
    ({ point }) => point !== null && names.includes(point),
  );
  return card("Open alarms", openAlarms(context, events));
}

/**
 * @param {Context} context
 * @param {AlarmRow[]} events Of one point, the worst first.
 */
function cardOf({ site, mayAct }, events) {
  const [worst] = events;
  const level = isOpen(worst) ? (worst.level ?? "") : "ok";
  const lines = events.map((event) => {
    const seen = event.acknowledged_by && `Seen by ${event.acknowledged_by}`;
    const since = `${event.level}, ${event.state}, raised in ${event.epoch}`;
    const facts = [since, seen, event.note].filter(Boolean).join(" · ");
    return el("p", {}, event.message, " ", el("span", { class: "note" }, facts));
  });
  const unseen = events.filter((event) => !event.acknowledged_by);
  return el(
    "li",
    { class: level },
    controls(
      el("strong", {}, isOpen(worst) && badge(level), " ", subject(site, worst)),
      unseen.length ? mayAct && acknowledgeButton(unseen) : el("span", {}, "✓ Seen"),
    ),
    ...lines,
  );
}

/**
 * The event that a message has linked to, whether or not it is still open.
 * @param {Context} context
 */
function linkedCard(context) {
  const wanted = context.choices.get("event");
  if (!wanted) return [];
  const event = context.site.alarms.find(({ id }) => id.startsWith(wanted));
  const content = event
    ? el("ul", { class: "events" }, cardOf(context, [event]))
    : note("This site has no such event, or it is too old for this page.");
  return [card("The event of your message", content)];
}

/** @param {Context} context */
export async function alarmsView(context) {
  const { site } = context;
  const events = table("alarms", site.alarms, [
    {
      title: "Point",
      value: (event) => event.point ?? "The site",
      show: (event) => subject(site, event),
      wraps: "name",
    },
    { title: "Message", value: (event) => event.message, wraps: "prose" },
    {
      title: "Level",
      value: (event) => event.level,
      show: (event) => (isOpen(event) ? badge(event.level ?? "") : event.level),
    },
    { title: "State", value: (event) => event.state },
    { title: "Kind", value: (event) => event.kind?.replace("_", " ") },
    { title: "Raised in", value: (event) => event.epoch },
    amounts("Then", "value"),
    amounts("Latest", "latest_value"),
    { title: "Unit", value: (event) => event.unit },
    { title: "Seen by", value: (event) => event.acknowledged_by, wraps: "name" },
    { title: "Seen at", value: (event) => minute(event.acknowledged_at) },
    { title: "Note", value: (event) => event.note, wraps: "prose" },
    { title: "Id", value: (event) => event.id },
  ]);
  const older =
    site.older_alarms > 0 && ` ${site.older_alarms} older ones are left out.`;
  return [
    ...linkedCard(context),
    card("Open alarms", openAlarms(context, site.alarms, MOST_CARDS_IN_THIS_VIEW)),
    card("All events", note("The open ones come first.", older), events),
    ...journal(context),
  ];
}

/** @param {Context} context */
function journal({ site, mayAct }) {
  if (!site.journal.length && !mayAct) return [];
  const undone = new Set(site.journal.map(({ undoes }) => undoes));
  /** @param {JournalRow} entry */
  const isInForce = ({ entry, action }) =>
    (action === "veto" || action === "rezero") && !undone.has(entry);
  const entries = table("journal", site.journal, [
    { title: "Entry", value: (entry) => entry.entry, decimals: 0 },
    { title: "Action", value: (entry) => entry.action },
    {
      title: "In force",
      value: (entry) => (isInForce(entry) ? "yes" : ""),
      show: (entry) => isInForce(entry) && (mayAct ? undoButton(entry) : "yes"),
    },
    { title: "Point", value: (entry) => entry.point, wraps: "name" },
    { title: "Concerns", value: (entry) => entry.epoch ?? minute(entry.time) },
    { title: "Text", value: (entry) => entry.text, wraps: "prose" },
    { title: "By", value: (entry) => entry.by, wraps: "name" },
    { title: "Made at", value: (entry) => minute(entry.at) },
    { title: "Event", value: (entry) => entry.event },
    { title: "Undoes", value: (entry) => entry.undoes, decimals: 0 },
  ]);
  const help = note("The latest entry comes first.");
  return [card("Journal", controls(help, mayAct && noteButton(site)), entries)];
}
