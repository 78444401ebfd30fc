// The site's state and how fresh it is, above every view.

import { byId, el, fill, note } from "./dom.js";
import { ago, badge, minute } from "./format.js";

/** @import { SiteOverview, Status } from "./payloads.js" */

let lastDrawn = "";

/**
 * @param {Status} status
 * @param {SiteOverview | null} site
 * @param {{isLive: boolean, lostSince: string | null}} connection
 */
export function drawBanner(status, site, { isLive, lostSince }) {
  const freshness = isLive ? liveAge(status, site) : fileAge(status, site);
  // Drawing the same again would lose a selection, and be read aloud again.
  const drawn = JSON.stringify([status.headline, status.details, freshness, lostSince]);
  if (drawn === lastDrawn) return;
  lastDrawn = drawn;

  const lost =
    lostSince &&
    `This page lost the service at ${minute(lostSince)} UTC, and keeps trying. ` +
      "All that it shows may be out of date.";
  const last = lost ? "Last known: " : "";
  const banner = byId("state");
  banner.className = lost ? "failing" : status.level;
  fill(
    banner,
    lost && el("h2", { role: "alert" }, badge("failing"), lost),
    el("h2", {}, last, badge(status.level), status.headline),
    status.details.length > 0 &&
      el("ul", {}, ...status.details.map((text) => el("li", {}, text))),
    note(freshness),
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
