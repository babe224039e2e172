// The scores beside the baseline's, the trade-off curve, and the notes.

import { $, count, el, fill, setOptions, short } from "./dom.js";
import { setValue } from "./parameters.js";
import { COLOURS, figure } from "./plots.js";
import { ask, on, state } from "./store.js";

const MEASURES = [
  ["sensitivity", "Sensitivity", " %", 1, (f) => `${f.tp} of ${count(f.tp + f.fn, "fall")}`],
  ["specificity", "Specificity", " %", 1, (f) => `${f.tn} of ${count(f.tn + f.fp, "trial")}`],
  ["false_alarms_per_day", "False alarms a day", "", -1, (f, s) => `${f.false_alarms} in ${short(s.hours, 3)} h`],
];

function cell(kind, name, own, unit, change = 0, better = 1) {
  if (own?.value == null) return el(`td.${kind}.quiet`, { "data-measure": name }, "–");
  const arrow = change ? el(`span.${change * better > 0 ? "good" : "bad"}`, { title: change * better > 0 ? "better" : "worse" }, change > 0 ? "▲ " : "▼ ") : null;
  return el(`td.${kind}`, { "data-measure": name }, arrow, el("b", {}, own.text), unit,
    el("small", { title: "95 % interval over people" }, own.interval.join("–") || "no interval"));
}

function scoreTable(score) {
  const { now, baseline, fitted, people } = score;
  const rows = MEASURES.map(([name, title, unit, better, counts]) => {
    const change = (now[name].value ?? 0) - (baseline?.[name].value ?? now[name].value ?? 0);
    return el("tr", {},
      el("th", {}, title, now[name].value !== null && el("small", {}, counts(now, score))),
      cell("now", name, now[name], unit, change, better), cell("baseline", name, baseline?.[name], unit));
  });
  const ofTrials = score.hours_of?.startsWith("trials") ? " Trials are far busier than a day." : "";
  return el("div", {},
    el("table", {},
      el("thead", {}, el("tr", {}, el("th", {}, state.scores.length > 1 ? score.title : ""), el("th", {}, "now"), el("th", {}, "baseline"))),
      el("tbody", {}, rows)),
    el("p.quiet", {}, `${count(people, "person", "people")}, scored on ${score.events.join(" and ")}, with 95 % intervals.${ofTrials}`),
    fitted.length > 0 && el("p.caution", { title: fitted.join(", ") }, `Fitted or tuned on ${fitted.length} of these ${count(people, "person", "people")}, so the figures flatter it.`),
    !fitted.length && score.notes.filter((note) => note.startsWith("Fitted on")).map((note) => el("p.caution", {}, note)),
    score.left_out.length > 0 && el("p.caution", {}, `${count(score.left_out.length, "recording is", "recordings are")} left out. Notes has the causes.`));
}

on("scores", () => fill($("scores"), state.scores.map(scoreTable)));
on("scores", () => {
  $("data-names").textContent = `on ${state.scores.map((score) => score.title).join(", ")}`;
  $("simulated").hidden = !state.scores.some((score) => score.simulated);
});
$("pin").onclick = () => ask("pin");

on("scores failure overview", () => {
  const parts = (state.scores ?? []).flatMap((score) => [
    [`Left out of ${score.title}`, score.left_out.map(({ name, reason }) => `${name}: ${reason}`)],
    [score.title, score.notes],
  ]);
  parts.push([state.open?.recording, state.overview?.notices ?? []], ["Analysis", state.failure ? [state.failure] : []]);
  const used = parts.filter(([, texts]) => texts.length);
  fill($("notes"), used.map(([head, texts]) => [el("h3", {}, head), el("ul", {}, texts.map((text) => el("li", {}, text)))]));
  if (!used.length) fill($("notes"), el("p.quiet", {}, "Nothing was assumed, repaired or left out."));
  document.querySelector("[data-tab=notes] b").textContent = used.flatMap(([, texts]) => texts).length || "";
});

$("left").append(el("section", { id: "curve-panel", "aria-label": "Trade-off" }, $("curve-template").content));
let curve;
let chosen;

function makeCurve() {
  const plot = figure({ min_border_top: 6, min_border_right: 6 });
  const [line, now, baseline] = [0, 1, 2].map(() => new Bokeh.ColumnDataSource({ data: { x: [], y: [] } }));
  const fields = [{ field: "x" }, { field: "y" }];
  plot.line(...fields, { source: line, line_color: COLOURS[0], line_width: 1.5 });
  plot.scatter(...fields, { source: line, size: 3.5, color: COLOURS[0] });
  plot.scatter(...fields, { source: baseline, size: 11, marker: "diamond", fill_color: "white", line_color: "#5b6673" });
  plot.scatter(...fields, { source: now, size: 8, color: COLOURS[1], line_color: "#1c2430" });
  plot.yaxis.axis_label = "sensitivity (%)";
  const made = { plot, line, now, baseline, points: [] };
  Bokeh.Plotting.show(plot, $("curve")).then((view) => { made.view = view; });
  return made;
}

function drawCurve() {
  if (!state.points) return;
  const [now, baseline] = state.points;
  const xOf = (p) => (now.is_continuous ? p.false_alarms_per_day : p.specificity === null ? null : 100 - 100 * p.specificity);
  const canPlace = (p) => p.sensitivity !== null && xOf(p) !== null;
  $("curve").hidden = !canPlace(now);
  const byParam = state.curve?.by_param ?? {};
  const names = Object.keys(byParam);
  const name = [chosen, state.lastMoved, names[0]].find((each) => names.includes(each));
  setOptions($("curve-param"), names.map((each) => [each, each]), name).hidden = !name;
  const isFresh = state.curve?.fingerprint === state.version.fingerprint;
  $("curve-state").textContent = isFresh || !canPlace(now) ? "" : "tracing…";
  if (!canPlace(now)) return void fill($("curve-legend"), "A curve needs both falls and time without a fall. Add --data with the other.");
  curve ??= makeCurve();
  curve.points = (byParam[name] ?? []).filter(canPlace).map((p) => ({ ...p, name, x: xOf(p), y: 100 * p.sensitivity }));
  const all = [];
  for (const [source, points] of [[curve.line, curve.points], [curve.now, [now]], [curve.baseline, [baseline].filter(canPlace)]]) {
    source.data = { x: points.map(xOf), y: points.map((p) => 100 * p.sensitivity) };
    all.push(...points);
  }
  const right = Math.max(1, ...all.map(xOf));
  const low = Math.min(95, ...all.map((p) => 100 * p.sensitivity));
  curve.plot.x_range.setv({ start: -0.04 * right, end: 1.04 * right });
  curve.plot.y_range.setv({ start: low - 0.07 * (100 - low), end: 100 + 0.07 * (100 - low) });
  curve.plot.xaxis.axis_label = now.is_continuous ? "false alarms a day" : "100 − specificity (%)";
  showLegend();
}

function showLegend() {
  const hint = curve.points.length ? "Click a point to take its value." : state.curve ? "No threshold is a parameter, so there is no curve." : "";
  fill($("curve-legend"), el("span.bad", {}, "●"), " now  ◇ baseline. ", hint);
}

function nearestPoint({ clientX, clientY }) {
  if (!curve?.view) return null;
  const { x_scale, y_scale } = curve.view.frame;
  const { left, top } = $("curve").getBoundingClientRect();
  const apart = (p) => Math.hypot(left + x_scale.compute(p.x) - clientX, top + y_scale.compute(p.y) - clientY);
  return curve.points.filter((p) => apart(p) < 16).sort((a, b) => apart(a) - apart(b))[0];
}

on("points curve lastMoved", drawCurve);
on("version", drawCurve);
on("lastMoved", () => { if (state.lastMoved in (state.curve?.by_param ?? {})) { chosen = null; drawCurve(); } });
$("curve-param").onchange = ({ target }) => { chosen = target.value; drawCurve(); };
$("curve").onpointerleave = () => curve && showLegend();
$("curve").onpointermove = (event) => {
  const p = nearestPoint(event);
  const cost = p && (state.points[0].is_continuous ? `${short(p.x, 3)} a day` : `specificity ${short(100 - p.x, 3)} %`);
  if (p) fill($("curve-legend"), el("b", {}, p.value), `: sensitivity ${short(p.y, 3)} %, ${cost}`);
  else if (curve) showLegend();
};
$("curve").onclick = (event) => {
  const p = nearestPoint(event);
  if (p) setValue(p.name, p.value);
};
