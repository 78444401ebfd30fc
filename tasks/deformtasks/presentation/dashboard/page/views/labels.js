// Which of the plan's points get their names, so that no two names overlap.

/**
 * @typedef {object} Spot
 * @property {number} row
 * @property {number} x In pixels, as is y.
 * @property {number} y
 * @property {number} letters
 */

const MOST_LABELS = 80;
const LETTER_WIDTH = 8; // pixels
const LINE_HEIGHT = 15;

/**
 * @param {Spot[]} spots The most important first.
 * @returns {Set<number>} The rows of those that have room.
 */
export function withRoom(spots) {
  /** @type {Spot[]} */
  const kept = [];
  for (const spot of spots) {
    if (kept.length === MOST_LABELS) break;
    if (!kept.some((other) => overlap(spot, other))) kept.push(spot);
  }
  return new Set(kept.map(({ row }) => row));
}

/**
 * @param {Spot} one
 * @param {Spot} other
 */
function overlap(one, other) {
  const reach = (LETTER_WIDTH * (one.letters + other.letters)) / 2;
  return Math.abs(one.x - other.x) < reach && Math.abs(one.y - other.y) < LINE_HEIGHT;
}

/**
 * Turn places along one axis into pixels. Those out of view become NaN.
 * @param {(number | null)[]} places
 * @param {number[]} range What the axis shows.
 * @param {number} length The axis's, in pixels.
 */
export function inPixels(places, [low, high], length) {
  return places.map((place) =>
    place === null || place < low || place > high
      ? Number.NaN
      : (length * (place - low)) / (high - low),
  );
}
