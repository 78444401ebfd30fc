// Where the views get their data: from the service, or from the report's own file.

import { query } from "./route.js";

/** @import * as P from "./payloads.js" */

/**
 * @typedef {{since: string | null, until: string | null}} Period
 * @typedef {object} Source
 * @property {boolean} isLive
 * @property {(indices: number[]) => Promise<P.Frame[]>} frames
 * @property {(epoch: string) => Promise<P.Frame[]>} frameOf
 * @property {(names: string[], period: Period) => Promise<P.ChartData[]>} points
 * @property {(names: string[], period: Period) => Promise<P.ChartData[]>} derived
 * @property {(names: string[], period: Period) => Promise<P.ChartData[]>} behaviour
 * @property {(period: Period) => Promise<P.ChartData>} conditions
 * @property {(page: string) => Promise<P.EpochList>} epochs
 * @property {(epoch: string) => Promise<P.EpochDetail>} epoch
 * @property {(page: string) => Promise<P.PairList>} pairs
 * @property {(earlier: string, later: string) => Promise<P.PairDetail>} pair
 *
 * @typedef {object} Context What each view is given.
 * @property {P.SiteOverview} site
 * @property {Source} source
 * @property {URLSearchParams} choices
 * @property {boolean} mayAct Whether an operator is signed in.
 */

/**
 * @param {string} view
 * @param {import("./route.js").Choices} choices
 * @param {number} seconds How long to wait.
 */
export async function ask(view, choices = {}, seconds = 120) {
  return (await request(`views/${view}${query(choices)}`, seconds)).json();
}

/**
 * Send a request to the service. A refusal is thrown, with its status as the cause.
 * @param {string} path
 * @param {number} seconds How long to wait.
 * @param {object} [content] With this, it is a POST of JSON.
 */
export async function request(path, seconds, content) {
  const answer = await fetch(path, {
    method: content ? "POST" : "GET",
    body: JSON.stringify(content),
    headers: { "Content-Type": "application/json", "X-Requested-With": "page" },
    signal: AbortSignal.timeout(1000 * seconds),
  });
  if (answer.ok) return answer;
  // The session has ended, so the service will ask to sign in.
  if (answer.status === 401) location.reload();
  const { detail } = await answer.json().catch(() => ({}));
  throw new Error(typeof detail === "string" ? detail : `Status ${answer.status}.`, {
    cause: answer.status,
  });
}

/**
 * Whether asking again may help.
 * @param {Error} error
 */
export function isPassing({ name, cause }) {
  return name === "TypeError" || name === "TimeoutError" || Number(cause) >= 500;
}

/** @returns {Source} */
export function service() {
  return {
    isLive: true,
    frames: (indices) => ask("frames", { index: indices.map(String) }),
    frameOf: (epoch) => ask("frames", { epoch }),
    points: (name, period) => ask("points", { name, ...period }),
    derived: (name, period) => ask("derived", { name, ...period }),
    behaviour: (name, period) => ask("behaviour", { name, ...period }),
    conditions: (period) => ask("conditions", period),
    epochs: (page) => ask("epochs", { page }),
    epoch: (epoch) => ask("epoch", { epoch }),
    pairs: (page) => ask("pairs", { page }),
    pair: (earlier, later) => ask("pair", { earlier, later }),
  };
}

/**
 * @param {P.Snapshot} snapshot
 * @returns {Source}
 */
export function file(snapshot) {
  /** @param {number} index */
  const nearest = (index) =>
    snapshot.frames.reduce((best, frame) =>
      Math.abs(frame.index - index) < Math.abs(best.index - index) ? frame : best,
    );
  return {
    isLive: false,
    frames: async (indices) => [...new Set(indices.map(nearest))],
    frameOf: async (epoch) => [held(snapshot.frames.find((f) => f.epoch === epoch))],
    points: async (names, period) => named(snapshot.points, names, period),
    derived: async (names, period) => named(snapshot.derived, names, period),
    behaviour: async (names, period) => named(snapshot.behaviour, names, period),
    conditions: async (period) => within(snapshot.conditions, period),
    epochs: async (page) => held(page === "0" ? snapshot.epoch_list : undefined),
    epoch: async (id) => held(snapshot.epochs.find(({ epoch }) => epoch.epoch === id)),
    pairs: async (page) => held(page === "0" ? snapshot.pair_list : undefined),
    pair: async (earlier, later) =>
      held(
        snapshot.pairs.find(
          ({ pair }) => pair.epoch_a === earlier && pair.epoch_b === later,
        ),
      ),
  };
}

/**
 * @template T
 * @param {T | undefined} payload
 */
function held(payload) {
  if (payload) return payload;
  throw new Error(
    "This file does not hold that. A large site's report keeps only the latest " +
      "details; the served page and the tables have them all.",
  );
}

/**
 * @param {P.ChartData[]} histories
 * @param {string[]} names
 * @param {Period} period
 */
function named(histories, names, period) {
  return names
    .flatMap((name) => histories.find((history) => history.name === name) ?? [])
    .map((history) => within(history, period));
}

/**
 * @param {P.ChartData} history
 * @param {Period} period
 * @returns {P.ChartData}
 */
function within(history, { since, until }) {
  const isInside = history.times.map(
    (time) => !time || ((!since || time >= since) && (!until || time < until)),
  );
  /** @type {<T>(values: T[]) => T[]} */
  const kept = (values) => values.filter((_, row) => isInside[row]);
  const epochs = kept(history.epochs);
  return {
    ...history,
    total: history.total > history.epochs.length ? history.total : epochs.length,
    epochs,
    times: kept(history.times),
    channels: history.channels.map((channel) => ({
      ...channel,
      values: kept(channel.values),
      sigmas: kept(channel.sigmas),
      expected: kept(channel.expected),
      low: kept(channel.low),
      high: kept(channel.high),
    })),
  };
}
