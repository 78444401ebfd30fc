// The range of time that a view's charts show.

import { button, controls, el } from "../dom.js";
import { go } from "../route.js";

/** @import { Context, Period } from "../source.js" */

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const SPANS = { "2 days": 2, Week: 7, Month: 31, Year: 366 };
const FROM_THE_START = "0001-01-02T00:00:00Z";

/**
 * A service shows a long series from its recent epochs on, until more is asked for.
 * @param {Context} context
 * @returns {Period}
 */
export function periodOf({ site, source, choices }) {
  const recent = source.isLive && !choices.has("all") ? site.recent_since : null;
  const until = choices.get("until");
  return { since: choices.get("since") ?? (until ? null : recent), until };
}

/** @param {number} time In milliseconds since 1970. */
function written(time) {
  if (Number.isNaN(time)) return null;
  const text = `${new Date(time).toISOString().slice(0, 19)}Z`;
  return text < FROM_THE_START ? null : text;
}

/**
 * Take over the range that a chart was zoomed to, so that all charts show it.
 * @param {PlotlyEvent} change
 */
export function followZoom(change) {
  const [since, until] = [0, 1].map((end) => change[`xaxis.range[${end}]`]);
  if (typeof since === "string" && typeof until === "string") {
    /** @param {string} time As plotly writes it, with as few parts as it needs. */
    const parsed = (time) => {
      const [day, clock = "00:00"] = time.split(" ");
      return written(Date.parse(`${day}T${clock.length < 3 ? `${clock}:00` : clock}Z`));
    };
    go({ since: parsed(since), until: parsed(until), all: null });
  } else if (change["xaxis.autorange"] || change["xaxis.range"]) {
    go({ since: null, until: null });
  }
}

/**
 * A date and a time. Without a time, the whole day is in the range. So is the minute of
 * "To", though a period's `until` is not.
 * @param {string} label
 * @param {"since" | "until"} key
 * @param {Period} period
 */
function endField(label, key, period) {
  const [beyond, wholeDay] = key === "since" ? [0, "00:00"] : [MINUTE, "23:59"];
  const shown = written(Date.parse(period[key] ?? "") - Math.sign(beyond)) ?? "";
  const values = { date: shown.slice(0, 10), time: shown.slice(11, 16) };
  const [date, time] = Object.entries(values).map(([type, value]) =>
    el("input", {
      id: `period ${key} ${type}`,
      type,
      value,
      "aria-label": `${label}, ${type}`,
    }),
  );
  const apply = () => {
    if (date.value === values.date && time.value === values.time) return;
    const minute = Date.parse(`${date.value}T${time.value || wholeDay}Z`);
    if (date.value || values.date) go({ [key]: written(minute + beyond), all: "on" });
  };
  for (const input of [date, time]) {
    // Typing reports a change at each digit, so it counts only when the field is left.
    let isTyped = false;
    input.addEventListener("keydown", (event) => {
      isTyped = true;
      if (event.key === "Enter") apply();
    });
    input.addEventListener("change", () => isTyped || apply());
    input.addEventListener("blur", apply);
  }
  return el("div", { class: "field" }, el("span", {}, label), date, time);
}

/** @param {Context} context */
export function periodControls(context) {
  const last = context.site.last_time;
  if (!last) return null;
  const period = periodOf(context);

  /** @type {(text: string, since: string | null) => HTMLElement} */
  const latest = (text, since) =>
    button(text, () => go({ since, until: null, all: since ? null : "on" }), {
      id: `period ${text}`,
    });
  const spans = Object.entries(SPANS).map(([text, days]) =>
    latest(text, written(Date.parse(last) - days * DAY)),
  );
  return controls(
    el("div", { class: "buttons" }, ...spans, latest("All", null)),
    endField("From", "since", period),
    endField("To", "until", period),
  );
}
