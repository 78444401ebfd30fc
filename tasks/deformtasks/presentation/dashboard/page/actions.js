// What an operator can enter in the journal.

import { openForm, tell } from "./dialog.js";
import { button, controls, note } from "./dom.js";
import { request } from "./source.js";

/** @import { AlarmRow, ChartData, JournalRow, SiteOverview } from "./payloads.js" */
/** @typedef {{action: string} & Record<string, unknown>} Entry As the route takes it. */

const PATIENCE_SECONDS = 90;
const REASON = { name: "reason", label: "Reason", isLong: true };

let awaitsRun = false;

/** @param {Entry} entry */
async function enter(entry) {
  const answer = await request("api/journal", PATIENCE_SECONDS, entry).catch(
    (error) => {
      if (error.cause) throw error;
      throw new Error(
        "The service did not answer. See the journal before you try again.",
      );
    },
  );
  const { said, starts_run } = await answer.json();
  awaitsRun ||= starts_run;
  if (starts_run) tell(...said, "That run is starting.");
  else if (entry.action === "note") tell(...said);
  dispatchEvent(new Event("entered"));
}

/**
 * Say so once a run has taken the last entry in.
 * @param {SiteOverview} site As it has just been fetched.
 * @param {number | null} run
 */
export function followEntry(site, run) {
  if (!awaitsRun || site.awaits_run) return;
  tell(`Run ${run} has taken the entry in, and this page shows its results.`);
  awaitsRun = false;
}

/**
 * @param {string} text
 * @param {Entry} entry What is entered beside the form's fields.
 * @returns {import("./dialog.js").Choice}
 */
function entering(text, entry) {
  return { text, submit: (filled) => enter({ ...entry, ...filled }) };
}

/** @param {AlarmRow[]} events All of one subject. */
export function acknowledgeButton(events) {
  const ids = events.map(({ id }) => id);
  const open = () =>
    openForm(
      `Acknowledge: ${events[0].point ?? "the site"}`,
      `${events.map(({ message }) => message).join(" ")} This records that you have ` +
        "seen it. It does not end it.",
      [{ name: "note", label: "Note", isOptional: true, isLong: true }],
      [entering("Acknowledge", { action: "ack", ids })],
    );
  return button("Acknowledge", open, { id: `ack ${ids[0]}` });
}

/**
 * @param {SiteOverview} site
 * @param {string} [point]
 */
export function noteButton(site, point) {
  const time = `Time in ${site.timezone}, if it is not now`;
  const open = () =>
    openForm(
      point ? `Note on ${point}` : "Note on the site",
      "It goes into the site's diary, which its charts and reports show.",
      [
        { name: "text", label: "Text", isLong: true },
        { name: "time", label: time, isOptional: true },
      ],
      [entering("Save the note", { action: "note", point })],
    );
  return button("Write a note", open, { id: "note" });
}

/** @param {JournalRow} entry */
export function undoButton({ entry, action, point, epoch }) {
  const what = action === "veto" ? "veto" : "re-zeroing";
  const open = () =>
    openForm(
      `Undo entry ${entry}`,
      `This revokes the ${what} of ${point ?? "all points"} in ${epoch}.`,
      [REASON],
      [entering("Undo", { action: "undo", entries: [entry] })],
    );
  return button("Undo", open, { id: `undo ${entry}` });
}

/**
 * The function that opens the form for a reading which these charts show.
 * @param {ChartData[]} histories
 */
export function readingForm(histories) {
  /** @type {(point: string, epoch?: string) => void} */
  return (point, epoch) => {
    const epochs = histories.find(({ name }) => name === point)?.epochs ?? [];
    const options = [...new Set([...epochs, ...(epoch ? [epoch] : [])])]
      .sort()
      .reverse();
    openForm(
      `A reading of ${point}`,
      "A veto leaves a wrong reading out of the results. A re-zeroing lets the " +
        "movement and its limits count from this reading. Either can be undone.",
      [{ name: "epoch", label: "Reading", value: epoch, options }, REASON],
      [
        entering("Veto", { action: "veto", point }),
        entering("Re-zero", { action: "rezero", point }),
      ],
    );
  };
}

/**
 * An operator's buttons for the charts of some points, or of a sensor.
 * @param {SiteOverview} site
 * @param {ChartData[]} histories
 */
export function actions(site, histories) {
  const only = histories.length === 1 ? histories[0] : null;
  const choose = () => only && readingForm(histories)(only.name);
  return controls(
    only?.epochs.length ? button("Veto or re-zero", choose, { id: "reading" }) : null,
    noteButton(site, only?.name),
    note("Choose a reading on a chart to veto it, or to re-zero there."),
  );
}
