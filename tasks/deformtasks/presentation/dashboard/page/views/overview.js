// The datum and the open alarms, beside the plan. A site with no plan gets its first profile.

import { card, el, note } from "../dom.js";
import { link } from "../route.js";
import { openAlarms } from "./alarms.js";
import { sensorsTable } from "./behaviour.js";
import { planCard } from "./plan.js";
import { profilesCard } from "./sections.js";
import { sensorsCard } from "./sensors.js";

/** @param {import("../source.js").Context} context */
export async function overview(context) {
  const { site } = context;
  const alarms = card(
    "Open alarms",
    openAlarms(context, site.alarms),
    note(link("All events", "alarms")),
  );
  const datum = site.datum && card("Datum", el("p", {}, site.datum));
  const notices =
    site.warnings.length > 0 &&
    card("Notices", ...site.warnings.map((text) => el("p", {}, text)));
  let picture = null;
  if (site.plan) picture = await planCard(context, site.plan);
  else if (site.profiles.length) picture = await profilesCard(context, 2);
  const words = el("div", { class: "stack" }, datum, alarms, notices);
  const places = !site.plan && site.placed_sensors.length > 0 && sensorsCard(site);
  return [
    el("div", { class: "beside" }, words, picture ?? places),
    ...(picture && places ? [places] : []),
    ...(site.sensors.length ? [card("Sensors", sensorsTable(site.sensors))] : []),
  ];
}
