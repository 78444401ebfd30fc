// The shades differ in lightness, so they also read in grey.
const CELLS = [["not compared", "#fff"], ["congruent", "#cfe0f2"], ["not congruent", "#e0805c"], ["far from congruent (p < 10⁻⁶)", "#5c1008"]];

function paint(context, code, x, y, size) {
  context.fillStyle = CELLS[code % 4][1];
  context.fillRect(x, y, size - (size > 7), size - (size > 7));
  if (code >= 4) {
    context.fillStyle = code % 4 === 3 ? "#fff" : "#000";
    context.fillRect(x + size * 0.3, y + size * 0.3, size * 0.4, size * 0.4);
  }
}

function drawMatrix() {
  const count = data.shown.length, cells = bytes(data.matrix), size = Math.max(1, Math.floor(800 / (count || 1)));
  if (count < 2) return byId("matrix").append(el("p", {}, "There is no pair yet."));
  const canvas = el("canvas", { width: count * size, height: count * size, role: "img", "aria-label": "Congruence of each pair of epochs" });
  const context = canvas.getContext("2d");
  cells.forEach((code, at) => code && paint(context, code, (at % count) * size, Math.floor(at / count) * size, size));
  const guide = `Across: the earlier epoch. Down: the later. Both run from ${data.shown[0]} to ${data.shown.at(-1)}.`;
  const readout = el("p", { class: "note" }, guide);
  canvas.addEventListener("mousemove", (event) => {
    const [a, b] = [event.offsetX, event.offsetY].map((offset) => Math.min(Math.floor((Math.max(offset, 0) / canvas.clientWidth) * count), count - 1));
    readout.textContent = a < b ? `${data.shown[a]} to ${data.shown[b]}: ${CELLS[cells[b * count + a] % 4][0]}.` : guide;
  });
  const keys = [[1], [2], [3], [5, "datum in doubt"]].map(([code, words]) => {
    const swatch = el("canvas", { width: 24, height: 24 });
    paint(swatch.getContext("2d"), code, 0, 0, 24);
    return el("p", { class: "key note" }, swatch, words ?? CELLS[code][0]);
  });
  byId("matrix").append(canvas, readout, ...keys);
}
