// The site's state and how fresh it is, above every view.

import { byId, el, fill, note } from "./dom.js";
import { ago, badge, minute } from "./format.js";
import { link } from "./route.js";

/** @import { SiteOverview, Status, Visitor } from "./payloads.js" */

let lastDrawn = "";

/**
 * @param {Status} status
 * @param {SiteOverview | null} site
 * @param {{isLive: boolean, lostSince: string | null}} connection
 */
export function drawBanner(status, site, { isLive, lostSince }) {
  const freshness = isLive ? liveAge(status, site) : fileAge(status, site);
  // Drawing the same again would lose a selection, and be read aloud again.
  const unapplied = site?.unapplied ?? [];
  const { headline, details } = status;
  const drawn = JSON.stringify([headline, details, unapplied, freshness, lostSince]);
  if (drawn === lastDrawn) return;
  lastDrawn = drawn;

  byId("lost").hidden = !lostSince;
  byId("lost").textContent =
    lostSince &&
    `This page lost the service at ${minute(lostSince)} UTC, and keeps trying. ` +
      "All that it shows may be out of date.";
  const items = [
    ...unapplied.map((text) => el("li", {}, text)),
    ...details.map(({ text, view }) =>
      el("li", {}, text, view && " ", view && link(`See the ${view}`, view)),
    ),
  ];
  const banner = byId("state");
  banner.className = lostSince ? "failing" : status.level;
  fill(
    banner,
    el("h2", {}, lostSince && "Last known: ", badge(status.level), headline),
    items.length > 0 && el("ul", {}, ...items),
    note(freshness),
  );
}

/**
 * Who is signed in, and the way to the other sites.
 * @param {Visitor} visitor
 */
export function drawAccount({ name, may_act, root, has_others }) {
  fill(
    byId("account"),
    has_others && el("a", { href: root }, "All sites"),
    name &&
      el(
        "form",
        { method: "post", action: `${root}sign-out` },
        el("span", {}, `${name}, ${may_act ? "operator" : "viewer"}`),
        el("button", {}, "Sign out"),
      ),
  );
}

/**
 * @param {Status} status
 * @param {SiteOverview | null} site
 */
function liveAge(status, site) {
  const age = site?.last_time ? `, ${ago(site.last_time)}` : "";
  return [
    site?.last_epoch && `Latest epoch: ${site.last_epoch}${age}.`,
    status.published && `Run ${status.run} was published ${ago(status.published)}.`,
    status.checked && `The inbox was checked ${ago(status.checked)}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

/**
 * @param {Status} status
 * @param {SiteOverview | null} site
 */
function fileAge(status, site) {
  const latest = site?.last_epoch ? `Latest epoch: ${site.last_epoch}. ` : "";
  const run = `run ${status.run} of ${minute(status.published)} UTC`;
  return `${latest}This report shows ${run}, and does not update.`;
}
