// The range of time that the series and the derived quantities show.

import { button, controls, el } from "../dom.js";
import { go } from "../route.js";

/** @import { Context, Period } from "../source.js" */

const DAY = 86_400_000;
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

/** @param {Context} context */
export function periodControls(context) {
  const last = context.site.last_time;
  if (!last) return null;
  const period = periodOf(context);

  /** @type {(label: string, key: "since" | "until") => HTMLElement} */
  const field = (label, key) => {
    const input = el("input", {
      id: `period ${key}`,
      type: "datetime-local",
      value: period[key]?.slice(0, 16) ?? "",
    });
    // A field reports a change at each digit, so it counts only when it is left.
    const apply = () => {
      if (input.value === input.defaultValue) return;
      go({ [key]: written(Date.parse(`${input.value}Z`)), all: "on" });
    };
    input.addEventListener("blur", apply);
    input.addEventListener("keydown", (event) => event.key === "Enter" && apply());
    return el("label", {}, label, input);
  };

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
    field("From", "since"),
    field("To", "until"),
  );
}
