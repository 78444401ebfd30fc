// The report to sign and the exports, which the service makes on request.

import { tell } from "../dialog.js";
import { button, card, controls, el, note } from "../dom.js";
import { save } from "../download.js";
import { query } from "../route.js";
import { request } from "../source.js";

const PATIENCE_SECONDS = 900;
const DAY = 86_400_000;
const EXPORTS = {
  xlsx: "Excel workbook",
  gpkg: "GeoPackage",
  geojson: "GeoJSON",
  dxf: "DXF drawing",
};

// A new run draws the view again, and must not take these away.
const [first, last] = ["first", "last"].map((end) =>
  el("input", { id: `report ${end}`, type: "date" }),
);

/** @param {import("../source.js").Context} context */
export async function downloadsView({ site }) {
  const exports = Object.entries(EXPORTS).map(([ending, text]) =>
    button(text, () => download(`site.${ending}`, {}, "results")),
  );
  return [
    card(
      "Report",
      note(
        `It covers these days in ${site.timezone}, both included.`,
        " Without dates, it is on the whole site.",
      ),
      controls(
        el("label", {}, "First day", first),
        el("label", {}, "Last day", last),
        button("Download the PDF", downloadReport, { class: "primary" }),
      ),
    ),
    card("Exports", note("They hold the latest run."), controls(...exports)),
  ];
}

function downloadReport() {
  if (first.value && last.value && last.value < first.value) {
    tell("The last day is before the first.");
    return;
  }
  const next = last.value && new Date(Date.parse(last.value) + DAY).toISOString();
  const period = { since: first.value || null, until: next.slice(0, 10) || null };
  const title = ["report", first.value, last.value && `to ${last.value}`];
  download("report.pdf", period, title.filter(Boolean).join(" "));
}

/**
 * @param {string} name
 * @param {import("../route.js").Choices} period
 * @param {string} title
 */
async function download(name, period, title) {
  tell("The file is being made. A large site takes a minute.");
  try {
    const answer = await request(`downloads/${name}${query(period)}`, PATIENCE_SECONDS);
    save(await answer.blob(), title, name.split(".")[1]);
    const notices = JSON.parse(answer.headers.get("X-Notices") ?? "[]");
    tell(["The file is saved.", ...notices].join(" "));
  } catch (error) {
    tell(`It could not be made: ${/** @type {Error} */ (error).message}`);
  }
}
