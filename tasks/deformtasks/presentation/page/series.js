const floats = (text) => new Float32Array(bytes(text).buffer);
const SERIES = Object.entries(data.series).map(([axis, { d, sigma }]) => [axis, floats(d), floats(sigma)]);

/** One point's charts, as {title: {d, sigma, limits}}: its axes, and whatever else a limit watches. */
function curves(row) {
  const count = data.shown.length, of = (values, at) => Array.from(values.subarray(at * count, (at + 1) * count));
  const charts = {};
  for (const [axis, d, sigma] of SERIES) {
    if (of(d, row).some(Number.isFinite)) charts[axis] = { d: of(d, row), sigma: of(sigma, row), limits: [] };
  }
  const { east, north, height } = charts, axes = Object.values(charts);
  const derived = (value, parts) => ({ d: data.shown.map((_, at) => value(at)), sigma: data.shown.map((_, at) => Math.max(...parts.map((c) => c.sigma[at]))), limits: [] });
  for (const limit of data.limits.filter((limit) => limit.rows.includes(row))) {
    let title = limit.quantity;
    if ((title === "along" || title === "across") && east) {
      const turn = ((limit.azimuth + (title === "across" ? 90 : 0)) * Math.PI) / 180;
      title += ` the axis at ${limit.azimuth}°`;
      charts[title] ??= derived((at) => east.d[at] * Math.sin(turn) + north.d[at] * Math.cos(turn), [east, north]);
    } else if (title === "total" || (title === "horizontal" && east)) {
      const parts = title === "total" ? axes : [east, north];
      charts[title] ??= { ...derived((at) => Math.hypot(...parts.map((c) => c.d[at])), parts), unsigned: true };
    } else if (title === "difference" && height) {
      const other = data.points.findIndex((point) => point.point === limit.points[1]);
      const [d, sigma] = SERIES.at(-1).slice(1).map((values) => of(values, Math.max(other, 0)));
      title = `height minus that of ${limit.points[1]}`;
      if (other >= 0) charts[title] ??= { d: height.d.map((v, at) => v - d[at]), sigma: height.sigma.map((v, at) => Math.hypot(v, sigma[at])), limits: [] };
    }
    const sides = charts[title]?.unsigned ? [1] : { both: [1, -1], positive: [1], negative: [-1] }[limit.sign];
    for (const level of ["warning", "alarm"].filter((level) => limit[level] !== null)) {
      charts[title]?.limits.push(...sides.map((side) => [level, side * limit[level]]));
    }
  }
  return charts;
}

function drawChart(title, { d, sigma, limits }, onset, height) {
  const [width, left, right, top, bottom] = [560, 45, 550, 20, height - 22];
  const figure = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const clock = data.times.every((time) => time !== null) ? data.times : data.shown.map((_, at) => at);
  const x = (at) => left + 6 + ((clock[at] - clock[0]) / (clock.at(-1) - clock[0] || 1)) * (right - left - 12);
  const seen = d.map((_, at) => at).filter((at) => Number.isFinite(d[at]));
  const edge = (at, side) => d[at] + side * 1.96 * sigma[at];
  const extent = [...seen.flatMap((at) => [edge(at, -1), edge(at, 1)]), ...limits.map(([, value]) => value)];
  const y = valueAxis(figure, 1.1 * smallest(extent, -0.5), 1.1 * largest(extent, 0.5), top, bottom, left, right);
  const path = (places, value) => places.map((at) => `${x(at).toFixed(1)},${y(value(at)).toFixed(1)}`);
  const outline = [...path(seen, (at) => edge(at, 1)), ...path([...seen].reverse(), (at) => edge(at, -1))];
  figure.append(svg("polygon", { class: "band", points: outline.join(" ") }));
  figure.append(svg("polyline", { class: "trace", points: path(seen, (at) => d[at]).join(" ") }));
  if (seen.length <= 80) figure.append(svg("path", { class: "dots", d: path(seen, (at) => d[at]).map((place) => `M${place}h0`).join("") }));
  for (const [level, value] of limits) figure.append(line(left, y(value), right, y(value), level), label(left + 4, y(value) - 3, level));
  if (onset >= 0) figure.append(line(x(onset), top, x(onset), bottom, "onset"), label(x(onset) + (x(onset) < 450 ? 4 : -4), bottom - 4, "onset", x(onset) < 450 ? "start" : "end"));
  figure.append(label(0, 11, `${title}, mm`), label(left, height - 6, data.shown[0]), label(right, height - 6, data.shown.at(-1), "end"));
  return figure;
}

function drawSeries(row) {
  const point = data.points[row], charts = Object.entries(curves(row)), onset = data.shown.indexOf(point.onset_epoch);
  const cut = data.followed > data.shown.length ? ` The latest ${data.shown.length} of ${data.followed} epochs.` : "";
  byId("series").replaceChildren(
    el("p", {}, el("strong", {}, `${point.point}: ${point.verdict}. `), point.reason),
    ...charts.map(([title, chart]) => drawChart(title, chart, onset, Math.min(Math.max(470 / charts.length, 120), 300))),
    el("p", { class: "note" }, `From the point's first epoch, with its 95% band.${cut}`),
  );
}
