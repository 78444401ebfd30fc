const WIDTH = 680, HEIGHT = 500, MARGIN = 55, LONGEST_ARROW = 120, MOST_LABELS = 70;

/** A point's symbol: a triangle for a reference point, a circle otherwise; filled if it moved. */
function symbol(point, x, y, size) {
  const shape = point.role === "reference"
    ? svg("path", { class: "mark", d: `M${x} ${y - 1.4 * size}l${1.3 * size} ${2.3 * size}h${-2.6 * size}z` })
    : svg("circle", { class: "mark", cx: x, cy: y, r: size });
  return [shape, svg("circle", { class: "halo", cx: x, cy: y, r: 2 * size + 1 })];
}

function pointGroup(point, ...parts) {
  const title = svg("title", {}, `${point.point}: ${point.verdict}`);
  return svg("g", { class: `point ${point.verdict}`, "data-point": point.point }, title, ...parts);
}

function arrow(x, y, dx, dy) {
  const length = Math.hypot(dx, dy), head = length > 8 ? 6 / length : 0;
  const barb = (side) => `l${-head * (dx + side * dy * 0.45)} ${-head * (dy - side * dx * 0.45)}`;
  return svg("path", { class: "vector", d: `M${x} ${y}l${dx} ${dy}${barb(1)}M${x + dx} ${y + dy}${barb(-1)}` });
}

function scaleBar(figure, x, pixelsPerUnit, unit) {
  const amount = round125(110 / pixelsPerUnit), width = amount * pixelsPerUnit;
  figure.append(svg("path", { class: "rule", d: `M${x} ${HEIGHT - 17}v5h${width}v-5` }));
  figure.append(label(x + width + 6, HEIGHT - 10, `${amount} ${unit}`));
}

function drawPlan(figure, points) {
  const span = (axis) => [smallest(points.map((p) => p[axis]), Infinity), largest(points.map((p) => p[axis]), -Infinity)];
  const [[west, east], [south, north]] = [span("east"), span("north")];
  const map = Math.min((WIDTH - 2 * MARGIN) / (east - west || 1), (HEIGHT - 2 * MARGIN - 20) / (north - south || 1));
  const reach = (p) => Math.max(Math.hypot(p.d_east_mm, p.d_north_mm), p.ellipse?.[0] ?? 0);
  const place = (p) => [WIDTH / 2 + (p.east - (west + east) / 2) * map, HEIGHT / 2 - 10 - (p.north - (south + north) / 2) * map];
  // As large as the crowd allows, with every arrow and ellipse inside the frame.
  const room = (p, [x, y]) => Math.min(
    (p.d_east_mm > 0 ? WIDTH - 8 - x : x - 8) / Math.abs(p.d_east_mm),
    (p.d_north_mm > 0 ? y - 8 : HEIGHT - 25 - y) / Math.abs(p.d_north_mm),
    (MARGIN - 15) / (p.ellipse?.[0] ?? 0),
  );
  const gain = smallest(points.map((p) => room(p, place(p))), Math.min(LONGEST_ARROW, 900 / Math.sqrt(points.length)) / largest(points.map(reach), 0.1));
  const size = points.length > 200 ? 2.2 : 4.5;
  const named = points.length <= MOST_LABELS ? points : points.filter((p) => p.verdict === "moved").sort((a, b) => b.d_mm - a.d_mm).slice(0, MOST_LABELS / 5);
  for (const point of points) {
    const [x, y] = place(point), [a, b, azimuth] = point.ellipse ?? [];
    const turned = { class: "ellipse", rx: b * gain, ry: a * gain, transform: `translate(${x} ${y}) rotate(${azimuth})` };
    const rise = point.verdict === "moved" && point.d_height_mm !== null ? ` ${point.d_height_mm > 0 ? "↑" : "↓"}${fixed(Math.abs(point.d_height_mm))}` : "";
    const above = point.d_north_mm * gain < 8;
    figure.append(pointGroup(
      point,
      a ? svg("ellipse", turned) : null,
      arrow(x, y, point.d_east_mm * gain, -point.d_north_mm * gain),
      symbol(point, x, y, size),
      named.includes(point) ? label(x, above ? y - 3 * size - 2 : y + 3 * size + 11, point.point.slice(0, 18) + rise, "middle") : null,
    ));
  }
  scaleBar(figure, 15, map, "m on the ground");
  scaleBar(figure, WIDTH / 2, gain, "mm of displacement");
  figure.append(svg("g", {}, arrow(WIDTH - 22, 50, 0, -26), label(WIDTH - 22, 18, "N", "middle")));
  const ellipses = data.ellipses ? ` Ellipses: ${fixed(100 * (1 - data.alpha), 0)}% confidence, from the pair ${data.ellipses}.` : "";
  return `Arrows: displacement since the baseline.${ellipses}`;
}

/** For points with no plan position: each one's change of height, with its 95% interval. */
function drawProfile(figure, points) {
  const ends = points.flatMap((p) => [-1.96, 1.96].map((side) => p.d_height_mm + side * p.sigma_height_mm));
  const y = valueAxis(figure, 1.1 * smallest(ends, -0.5), 1.1 * largest(ends, 0.5), 30, HEIGHT - 70, MARGIN, WIDTH - 15);
  const step = (WIDTH - MARGIN - 15) / points.length, every = Math.ceil(14 / step);
  points.forEach((point, place) => {
    const x = MARGIN + (place + 0.5) * step, name = label(0, 0, point.point.slice(0, 10), "end");
    name.setAttribute("transform", `translate(${x + 4} ${HEIGHT - 60}) rotate(-60)`);
    const bar = line(x, y(ends[2 * place]), x, y(ends[2 * place + 1]), "vector");
    figure.append(pointGroup(point, bar, symbol(point, x, y(point.d_height_mm), step < 9 ? 2.2 : 4.5), place % every ? null : name));
  });
  figure.append(label(10, 18, "Change of height, mm"));
  return "Change of height since the baseline, with its 95% interval.";
}

/** Draws the plan, and a profile for the points that have only a height. Returns the symbols. */
function drawNetwork() {
  const placed = data.points.filter((point) => "east" in point), levelled = data.points.filter((point) => !("east" in point));
  const notes = [[drawPlan, placed], [drawProfile, levelled]].filter(([, points]) => points.length).map(([draw, points]) => {
    const figure = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The points and their displacements" });
    byId("plan").append(figure);
    return draw(figure, points);
  });
  if (!placed.length) byId("plan-title").textContent = "Settlement profile";
  byId("plan-note").textContent = `△ reference, ○ object; filled: moved; dashed: undecided. ${notes.join(" ")} Click a point for its series.`;
  return [...byId("plan").querySelectorAll(".point")];
}
