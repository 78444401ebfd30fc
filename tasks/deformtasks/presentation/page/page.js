const isOpen = (alarm) => alarm.state === "confirmed" || alarm.state === "unconfirmed";
const listed = (points) => points.slice(0, 20).map((p) => p.point).join(", ") + (points.length > 20 ? ` and ${points.length - 20} more` : "");
const urgency = (p) => ({ alarm: 20, warning: 10, ok: 0 })[p.level] + ({ moved: 2, undecided: 1, stable: 0 })[p.verdict];
const ranked = [...data.points].sort((a, b) => urgency(b) - urgency(a) || (urgency(a) ? b.d_mm - a.d_mm : 0));

function drawVerdict() {
  const having = (verdict) => ranked.filter((point) => point.verdict === verdict);
  const [moved, undecided] = [having("moved"), having("undecided")], total = data.points.length;
  const past = (level) => ranked.filter((point) => point.level === level);
  const pillars = moved.filter((point) => point.role === "reference"), fresh = moved.filter((point) => !point.confirmed);
  const aside = data.files.filter((file) => file.status === "rejected").length;
  let headline = moved.length ? `${moved.length} of ${total} points moved` : `No movement found in ${total - undecided.length} of ${total} points`;
  if (data.followed < 2) headline = "No verdict yet: that takes two epochs";
  const lines = [
    moved.length && `Moved: ${listed(moved)}.` + (fresh.length ? ` Not yet confirmed by a later epoch: ${listed(fresh)}.` : ""),
    past("alarm").length && el("strong", {}, `Past an alarm limit: ${listed(past("alarm"))}.`),
    past("warning").length && `Past a warning limit: ${listed(past("warning"))}.`,
    data.followed > 1 && undecided.length && `Undecided: ${listed(undecided)}.`,
    data.followed > 1 && (data.datum.status === "none" ? "No set of reference points held together." : `The datum is ${data.datum.status}.`) + (pillars.length ? ` Reference points that moved: ${listed(pillars)}.` : ""),
    ...data.alarms.filter((alarm) => isOpen(alarm) && !alarm.point && alarm.kind !== "datum").map((alarm) => alarm.message),
    aside && `Files set aside: ${aside}.`,
    ...data.warnings,
  ];
  const basis = `Epochs: ${data.followed}, from ${data.baseline} to ${data.shown.at(-1)}. ${data.basis}`;
  byId("verdict").className = moved.length || past("alarm").length ? "moved" : undecided.length ? "undecided" : "";
  byId("verdict").append(el("h2", {}, headline), ...lines.filter(Boolean).map((text) => el("p", {}, text)), data.followed > 1 ? el("p", { class: "note" }, basis) : "");
}

function drawTables() {
  const speed = (p, kind) => {
    const parts = ["east", "north", "height"].map((axis) => p[`velocity_${kind}${axis}_mm_per_year`]).filter((value) => value !== null);
    return parts.length ? fixed(kind ? Math.max(...parts) : Math.hypot(...parts)) : "";
  };
  table("alarms", [...data.alarms].reverse().sort((a, b) => isOpen(b) - isOpen(a)).slice(0, 2000), [
    ["Raised in", (a) => a.epoch], ["Level", (a) => a.level], ["State", (a) => a.state], ["Kind", (a) => a.kind.replace("_", " ")], ["Message", (a) => a.message],
  ], "None.");
  table("epochs", [...data.epochs].reverse(), [
    ["Epoch", (e) => e.epoch], ["Status", (e) => e.status], ["Points", (e) => fixed(e.points, 0), true], ["Observations", (e) => fixed(e.observations, 0), true],
    ["Rejected", (e) => fixed(e.rejected, 0), true], ["Dof", (e) => fixed(e.dof, 0), true], ["Variance factor", (e) => fixed(e.variance_factor, 2), true],
    ["Model test", (e) => ({ true: "passed", false: "failed" })[e.model_test_passed]], ["Notes", (e) => e.message],
  ], "There is no epoch yet.");
  table("files", data.files, [["File", (f) => f.file], ["Status", (f) => f.status], ["Why", (f) => f.message]], "None.");
  return table("points", ranked, [
    ["Point", (p) => p.point], ["Verdict", (p) => `${SIGNS[p.verdict]} ${p.verdict}`], ["Limit", (p) => p.level !== "ok" && p.level], ["Role", (p) => p.role],
    ...["east", "north", "height"].map((axis) => [`${axis[0].toUpperCase()}${axis.slice(1)}, mm`, (p) => fixed(p[`d_${axis}_mm`]), true]),
    ["Speed, mm/year", (p) => speed(p, "") && `${speed(p, "")} ± ${speed(p, "sigma_")}`, true], ["Why", (p) => p.reason],
  ], "There is no point yet.");
}

function start() {
  byId("stamp").textContent = data.stamp;
  drawVerdict();
  drawMatrix();
  const rows = drawTables(), symbols = drawNetwork(), chooser = byId("chooser");
  const number = new Map(data.points.map((point, row) => [point.point, row]));
  rows.forEach((row, place) => filled(row, { class: ranked[place].verdict, "data-point": ranked[place].point }, []));
  const choose = (name) => {
    chooser.value = name;
    for (const node of [...rows, ...symbols]) node.classList.toggle("chosen", node.dataset.point === name);
    drawSeries(number.get(name));
  };
  filled(chooser, {}, data.points.map((point) => el("option", { value: point.point }, point.point)));
  chooser.addEventListener("change", () => choose(chooser.value));
  document.addEventListener("click", (event) => {
    const node = event.target.closest("[data-point]");
    if (!node) return;
    choose(node.dataset.point);
    byId("series").scrollIntoView({ block: "nearest" });
  });
  if (ranked.length) choose(ranked[0].point);
}
start();
