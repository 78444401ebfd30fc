// Draw the view that the address names, and follow the service's new runs.

import { followEntry } from "./actions.js";
import { drawAccount, drawBanner } from "./banner.js";
import { byId, card, el, fill, note } from "./dom.js";
import { address, link, route } from "./route.js";
import { finder } from "./search.js";
import { ask, file, isPassing, service } from "./source.js";
import { alarmsView } from "./views/alarms.js";
import { behaviourView } from "./views/behaviour.js";
import { derivedView } from "./views/derived.js";
import { downloadsView } from "./views/downloads.js";
import { epochsView } from "./views/epochs.js";
import { filesView } from "./views/files.js";
import { overview } from "./views/overview.js";
import { pairsView } from "./views/pairs.js";
import { pointsView } from "./views/points.js";
import { sectionsView } from "./views/sections.js";
import { seriesView } from "./views/series.js";

/** @import { SiteOverview, PageStart, Status } from "./payloads.js" */

/**
 * @typedef {object} View
 * @property {(site: SiteOverview) => string | false} title False if the site has no use for it.
 * @property {(context: import("./source.js").Context) => Promise<Node[]>} draw
 */

const POLL_SECONDS = 3;
const PATIENCE_SECONDS = 15;
// With another of these choices, a view has a new subject, and is shown from its top.
const SUBJECTS = ["point", "name", "epoch", "earlier", "later", "event"];

/** @param {SiteOverview} site */
const hasSurveys = (site) => site.epochs > 0 || site.sensors.length === 0;

/** @type {Record<string, View>} */
const VIEWS = {
  overview: { title: () => "Overview", draw: overview },
  points: { title: (site) => hasSurveys(site) && "Points", draw: pointsView },
  series: { title: (site) => site.points.length > 0 && "Series", draw: seriesView },
  behaviour: {
    title: (site) => site.behaviour.length > 0 && "Behaviour",
    draw: behaviourView,
  },
  sections: {
    title: (site) =>
      site.sections.length ? "Sections" : site.profiles.length > 0 && "Profiles",
    draw: sectionsView,
  },
  derived: { title: (site) => site.derived.length > 0 && "Derived", draw: derivedView },
  alarms: { title: () => "Alarms", draw: alarmsView },
  epochs: { title: (site) => hasSurveys(site) && "Epochs", draw: epochsView },
  pairs: { title: (site) => site.epochs > 1 && "Pairs", draw: pairsView },
  files: { title: () => "Files", draw: filesView },
  downloads: { title: () => source.isLive && "Downloads", draw: downloadsView },
};

/** @type {PageStart} */
const start = JSON.parse(byId("start").textContent ?? "");
const source = start.snapshot ? file(start.snapshot) : service();
let { status, site } = start;
/** @type {string | null} */
let lostSince = null;
let drawings = 0;
let hasFailed = false;

/** @param {SiteOverview} site */
function drawFrame(site) {
  const names = site.points.map((row) => row.point);
  const sensors = site.sensors.map((row) => row.sensor);
  const derived = site.derived.map((entry) => entry.name);
  const search = finder("Find a point", [...names, ...sensors, ...derived], (name) => {
    const other = sensors.includes(name) ? "behaviour" : "derived";
    location.hash = names.includes(name)
      ? address("series", { point: name })
      : address(other, { name });
  });
  byId("name").textContent = site.name;
  if (!byId("search").contains(document.activeElement)) fill(byId("search"), search);
  const grid = site.crs ? ` Coordinates are in ${site.crs}.` : "";
  fill(
    byId("about"),
    `${site.basis} Times are in UTC.${grid} deform ${site.software}.`,
  );
}

/**
 * @param {SiteOverview} site
 * @param {string} current
 */
function drawTabs(site, current) {
  const tabs = Object.entries(VIEWS).map(([name, view]) => {
    const title = view.title(site);
    if (!title) return null;
    const tab = link(title, name);
    tab.id = `tab ${name}`;
    if (name === current) tab.setAttribute("aria-current", "page");
    return tab;
  });
  fill(byId("tabs"), ...tabs);
}

async function drawView() {
  if (!site) return;
  const drawing = ++drawings;
  const { view, choices } = route();
  const name =
    Object.hasOwn(VIEWS, view) && VIEWS[view].title(site) ? view : "overview";
  const main = byId("view");
  main.setAttribute("aria-busy", "true");
  hasFailed = false;
  const context = { site, source, choices, mayAct: Boolean(start.visitor?.may_act) };
  const content = await VIEWS[name].draw(context).catch((error) => {
    hasFailed = isPassing(error);
    const back = link("Back to this view's start", name);
    return [card("This cannot be shown", el("p", {}, error.message), note(back))];
  });
  if (drawing !== drawings) return;

  // The keyboard, a half-typed name and the scrolled tables stay where they were.
  // The overview's and the sections' epoch is only the place of their slider.
  const hasSlider = name === "overview" || name === "sections";
  const subject = [
    name,
    ...SUBJECTS.map((key) => !hasSlider && choices.get(key)),
  ].join();
  const isSameView = main.dataset.subject === subject;
  const focused = document.activeElement;
  const scrolled = [...main.querySelectorAll(".scroll")].map((box) => ({
    id: box.id,
    top: box.scrollTop,
    left: box.scrollLeft,
  }));
  drawTabs(site, name);
  fill(main, ...content);
  Object.assign(main.dataset, { view: name, subject });
  main.setAttribute("aria-busy", "false");
  if (focused && !focused.isConnected) {
    const again = document.getElementById(focused.id) ?? main;
    again.focus({ preventScroll: true });
    if (focused instanceof HTMLInputElement && focused.list) {
      Object.assign(again, { value: focused.value });
    }
  }
  if (!isSameView) {
    // On a phone the banner alone may fill the screen.
    const isCramped =
      (drawing > 1 || choices.has("event")) && byId("tabs").offsetTop > innerHeight / 2;
    scrollTo(0, isCramped ? byId("tabs").offsetTop : 0);
    const chartOfEvent = choices.has("event") ? main.querySelector("figure") : null;
    return chartOfEvent?.scrollIntoView({ block: "nearest" });
  }
  for (const box of scrolled) document.getElementById(box.id)?.scrollTo(box);
}

async function refresh() {
  try {
    /** @type {Status} */
    const latest = await ask("status", {}, PATIENCE_SECONDS);
    const isNew = latest.version !== status.version && latest.run !== null;
    if (isNew) site = await ask("site");
    if (site && isNew) {
      drawFrame(site);
      followEntry(site, latest.run);
    }
    if (isNew || hasFailed) drawView();
    [status, lostSince] = [latest, null];
  } catch {
    lostSince ??= new Date().toISOString();
  }
  drawBanner(status, site, { isLive: true, lostSince });
}

async function poll() {
  await refresh();
  setTimeout(poll, 1000 * POLL_SECONDS);
}

drawBanner(status, site, { isLive: source.isLive, lostSince });
if (start.visitor) drawAccount(start.visitor);
if (site) drawFrame(site);
drawView();
addEventListener("hashchange", drawView);
addEventListener("entered", refresh);
if (source.isLive) setTimeout(poll, 1000 * POLL_SECONDS);
