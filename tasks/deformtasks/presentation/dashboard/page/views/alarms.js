// The events: those that are open as a list, and all of them as a table.

import { card, el, note } from "../dom.js";
import { amount, badge, minute } from "../format.js";
import { link } from "../route.js";
import { table } from "../table.js";

/** @import { AlarmRow, SiteOverview } from "../payloads.js" */

const MOST_LISTED = 6;
const FIRST_KINDS = ["accelerating", "limit"];

/** @param {AlarmRow} event */
function isOpen(event) {
  return event.state === "confirmed" || event.state === "unconfirmed";
}

/** @param {AlarmRow} event */
function urgency(event) {
  const kind = FIRST_KINDS.indexOf(event.kind ?? "");
  if (!isOpen(event)) return 0;
  if (event.level === "notice") return 1.5;
  return event.level === "alarm" ? 4 : [3, 2, 1].at(kind) || 0;
}

/** @param {AlarmRow[]} events */
function ranked(events) {
  return events.toSorted((a, b) => urgency(b) - urgency(a));
}

/**
 * @param {SiteOverview} site
 * @param {AlarmRow} event
 */
function subject(site, { point }) {
  if (point === null) return el("span", {}, "The site");
  if (site.sensors.some((row) => row.sensor === point)) {
    return link(point, "behaviour", { name: point });
  }
  const isPoint = site.points.some((row) => row.point === point);
  return isPoint
    ? link(point, "series", { point })
    : link(point, "derived", { name: point });
}

/**
 * @param {SiteOverview} site
 * @param {AlarmRow[]} events
 */
export function openAlarms(site, events) {
  const open = ranked(events.filter(isOpen));
  if (!open.length) return note("None.");
  const items = open.slice(0, MOST_LISTED).map((event) => {
    const seen = event.acknowledged_by && `Seen by ${event.acknowledged_by}`;
    const facts = [`${event.state} since ${event.epoch}`, seen, event.note];
    return el(
      "li",
      { class: event.level ?? "" },
      el("strong", {}, badge(event.level ?? ""), " ", subject(site, event)),
      el("span", { class: "note" }, ` ${facts.filter(Boolean).join(" · ")}`),
      el("p", {}, event.message),
    );
  });
  const rest = open.length - items.length;
  const more = rest > 0 && el("li", {}, link(`And ${rest} more`, "alarms"));
  return el("ul", { class: "events" }, ...items, more);
}

/** @param {import("../source.js").Context} context */
export async function alarmsView({ site }) {
  /** @type {(title: string, key: "value" | "latest_value") => import("../table.js").Column<AlarmRow>} */
  const column = (title, key) => ({
    title,
    value: (event) => event[key],
    show: (event) => amount(event[key], event.unit),
    decimals: 2,
  });
  const events = table("alarms", ranked(site.alarms), [
    {
      title: "Point",
      value: (event) => event.point ?? "The site",
      show: (event) => subject(site, event),
      wraps: "name",
    },
    {
      title: "Level",
      value: (event) => event.level,
      show: (event) => (isOpen(event) ? badge(event.level ?? "") : event.level),
    },
    { title: "State", value: (event) => event.state },
    { title: "Kind", value: (event) => event.kind?.replace("_", " ") },
    { title: "Raised in", value: (event) => event.epoch },
    column("Then", "value"),
    column("Latest", "latest_value"),
    { title: "Unit", value: (event) => event.unit },
    { title: "Message", value: (event) => event.message, wraps: "prose" },
    { title: "Seen by", value: (event) => event.acknowledged_by, wraps: "name" },
    { title: "Seen at", value: (event) => minute(event.acknowledged_at) },
    { title: "Note", value: (event) => event.note, wraps: "prose" },
    { title: "Id", value: (event) => event.id },
  ]);
  const older =
    site.older_alarms > 0 && ` ${site.older_alarms} older ones are left out.`;
  const help =
    "The open events come first. The command deform ack records who has seen one.";
  return [card("Events", note(help, older), events), ...journal(site)];
}

/** @param {SiteOverview} site */
function journal(site) {
  if (!site.journal.length) return [];
  const entries = table("journal", site.journal, [
    { title: "Entry", value: (entry) => entry.entry, decimals: 0 },
    { title: "Action", value: (entry) => entry.action },
    { title: "Point", value: (entry) => entry.point, wraps: "name" },
    { title: "Concerns", value: (entry) => entry.epoch ?? minute(entry.time) },
    { title: "Text", value: (entry) => entry.text, wraps: "prose" },
    { title: "By", value: (entry) => entry.by, wraps: "name" },
    { title: "Made at", value: (entry) => minute(entry.at) },
    { title: "Event", value: (entry) => entry.event },
    { title: "Undoes", value: (entry) => entry.undoes, decimals: 0 },
  ]);
  return [card("Journal", note("The latest entry comes first."), entries)];
}
