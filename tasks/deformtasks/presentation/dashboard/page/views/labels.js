// Where the plan's points get their names, so that each plainly belongs to its point.
//
// A name stands beside its point only if every other point is clearly farther from it.
// Otherwise an important name stands at the end of a line that passes no other point,
// and any other is left out. The reports' labels.py follows the same rule.

/**
 * @typedef {object} Spot
 * @property {number} row
 * @property {number} x In pixels, as is y, which runs up.
 * @property {number} y
 * @property {number} letters
 * @property {boolean} isImportant
 * @property {boolean} goesUp Whether its arrow does, so that its name is better below.
 */
/** @typedef {{x: number, y: number, halfWidth: number}} Box */
/** @typedef {{row: number, dx: number, dy: number, hasLine: boolean}} Label */

const MOST_LABELS = 80;
// All lengths are in pixels.
const LETTER_WIDTH = 8;
const HALF_HEIGHT = 7;
const GAP = 7; // from a point to its name
const CLEARANCE = 12; // from a name to any other point
const MARKER = 4; // from a line, or a name at its end, to any other point
const COINCIDENT = 3; // nearer points are drawn as one, such as a mark above another
const LINES = [12, 17, 22, 29, 36, 45, 56, 84, 120, 170];
const WAYS = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
];

/**
 * @param {Spot[]} spots The most important first.
 * @param {number} width Of the drawing.
 * @param {number} height
 * @returns {Label[]} Each with the offset of its centre from its point.
 */
export function placedLabels(spots, width, height) {
  /** @type {Box[]} */
  const taken = [];
  /** @type {Label[]} */
  const labels = [];
  for (const spot of spots.slice(0, 2 * MOST_LABELS)) {
    if (labels.length === MOST_LABELS) break;
    const others = spots.filter(
      ({ x, y }) => Math.hypot(x - spot.x, y - spot.y) > COINCIDENT,
    );
    const found = candidates(spot).find(
      ({ box, gap }) =>
        isInside(box, width, height) &&
        !taken.some((other) => overlap(box, other)) &&
        others.every(
          (other) =>
            distance(box, other) > (gap > GAP ? MARKER : CLEARANCE) &&
            distanceToLine(spot, box, other) > MARKER,
        ),
    );
    if (!found) continue;
    const { box, gap } = found;
    taken.push(box);
    const [dx, dy] = [box.x - spot.x, box.y - spot.y].map(Math.round);
    labels.push({ row: spot.row, dx, dy, hasLine: gap > GAP });
  }
  return labels;
}

/** @param {Spot} spot */
function candidates({ x, y, letters, isImportant, goesUp }) {
  const halfWidth = (LETTER_WIDTH * letters) / 2;
  return (isImportant ? [GAP, ...LINES] : [GAP]).flatMap((gap) =>
    WAYS.map(([across, up]) => {
      const step = gap / Math.hypot(across, up);
      const box = {
        x: x + across * (halfWidth + step),
        y: y + (goesUp ? -up : up) * (HALF_HEIGHT + step),
        halfWidth,
      };
      return { box, gap };
    }),
  );
}

/**
 * @param {Box} box
 * @param {number} width
 * @param {number} height
 */
function isInside({ x, y, halfWidth }, width, height) {
  const fitsAcross = x >= halfWidth && x + halfWidth <= width;
  return fitsAcross && y >= HALF_HEIGHT && y + HALF_HEIGHT <= height;
}

/**
 * @param {Box} one
 * @param {Box} other
 */
function overlap(one, other) {
  const isAcross = Math.abs(one.x - other.x) < one.halfWidth + other.halfWidth;
  return isAcross && Math.abs(one.y - other.y) < 2 * HALF_HEIGHT;
}

/**
 * @param {Box} box
 * @param {Spot} spot
 */
function distance(box, { x, y }) {
  const across = Math.max(Math.abs(x - box.x) - box.halfWidth, 0);
  return Math.hypot(across, Math.max(Math.abs(y - box.y) - HALF_HEIGHT, 0));
}

/**
 * From the line between a point and its name to another point that lies ahead.
 * @param {Spot} start
 * @param {Box} end
 * @param {Spot} other
 */
function distanceToLine(start, end, other) {
  const [dx, dy] = [end.x - start.x, end.y - start.y];
  const [x, y] = [other.x - start.x, other.y - start.y];
  const along = Math.min((x * dx + y * dy) / (dx * dx + dy * dy), 1);
  return along > 0 ? Math.hypot(x - along * dx, y - along * dy) : Infinity;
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
