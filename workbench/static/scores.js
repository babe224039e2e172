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
  const isWanted = ([name]) => now[name].value !== null || state.scores.length === 1;
  const rows = MEASURES.filter(isWanted).map(([name, title, unit, better, counts]) => {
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
    el("p.quiet", {}, `${count(people, "person", "people")}, scored on ${score.events.join(" and ")}${people > 1 ? ", with 95 % intervals" : ""}.${ofTrials}`),
    fitted.length > 0 && el("p.caution", { title: fitted.join(", ") }, `Fitted or tuned on ${people > 1 ? `${fitted.length} of these ${people} people` : "this person"}, so the figures flatter it.`),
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
const NO_CURVE = "No threshold is a parameter, so there is no curve.";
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
  const made = { plot, line, now, baseline, points: [] };
  Bokeh.Plotting.show(plot, $("curve")).then((view) => { made.view = view; });
  return made;
}

/** Choose the axes. With only falls, or none, the one measure is drawn against the threshold. */
function axesFor(now, param) {
  const percent = (share) => (share === null ? null : 100 * share);
  const caught = { label: "sensitivity (%)", of: (p) => percent(p.sensitivity) };
  const wrong = now.is_continuous ? { label: "false alarms a day", of: (p) => p.false_alarms_per_day }
    : { label: "100 − specificity (%)", of: (p) => (p.specificity === null ? null : 100 - 100 * p.specificity) };
  const known = [wrong, caught].filter(({ of }) => of(now) !== null);
  const threshold = { label: `threshold${param?.unit ? ` (${param.unit})` : ""}`, of: (p) => p.number ?? null };
  return known.length === 2 ? known : known.length && param ? [threshold, known[0]] : null;
}

function padded(low, high) {
  const room = 0.06 * (high - low) || 1;
  return { start: low - room, end: high + room };
}

function drawCurve() {
  if (!state.points) return;
  const byParam = state.curve?.by_param ?? {};
  const names = Object.keys(byParam);
  const name = [chosen, state.lastMoved, names[0]].find((each) => names.includes(each));
  setOptions($("curve-param"), names.map((each) => [each, each]), name).hidden = !name;
  $("curve-state").textContent = state.curve?.fingerprint === state.version.fingerprint ? "" : "tracing…";
  const param = state.parameters.list.find((each) => each.name === name);
  const numberOf = (value) => (value?.replace(/^[-+\d.e]+\s*/, "") === param?.unit ? parseFloat(value) : null);
  const axes = axesFor(state.points[0], param);
  $("curve").hidden = !axes;
  if (!axes) return void fill($("curve-legend"), state.curve && NO_CURVE);
  const [x, y] = axes;
  const place = (points) => points.map((p) => ({ ...p, name, x: x.of(p), y: y.of(p) })).filter((p) => p.x !== null && p.y !== null);
  const now = place([{ ...state.points[0], number: param?.number }]);
  const baseline = place([{ ...state.points[1], number: numberOf(state.baseline.values[name]) }]);
  curve ??= makeCurve();
  curve.points = place((byParam[name] ?? []).map((p) => ({ ...p, number: numberOf(p.value) })));
  for (const [source, points] of [[curve.line, curve.points], [curve.now, now], [curve.baseline, baseline]]) {
    source.data = { x: points.map((p) => p.x), y: points.map((p) => p.y) };
  }
  const own = [...now, ...baseline], all = [...curve.points, ...own], [xs, ys] = ["x", "y"].map((key) => all.map((p) => p[key]));
  if (x.label.startsWith("threshold")) {
    curve.plot.x_range.setv(padded(Math.min(...xs), Math.max(...xs)));
    curve.plot.y_range.setv(padded(0, Math.min(Math.max(...ys), 5 * Math.max(...own.map((p) => p.y)) || Infinity)));
  } else {
    // Beyond the knee a curve only gains false alarms, which would squeeze the rest to the axis.
    const knee = Math.min(...all.filter((p) => p.y >= Math.max(...ys) - 0.5).map((p) => p.x));
    curve.plot.x_range.setv(padded(0, Math.min(Math.max(...xs), 1.5 * Math.max(knee, ...own.map((p) => p.x)) || Infinity)));
    curve.plot.y_range.setv(padded(Math.min(95, ...ys), 100));
  }
  curve.plot.xaxis.axis_label = x.label;
  curve.plot.yaxis.axis_label = y.label;
  showLegend();
}

function showLegend() {
  const hint = curve.points.length ? "Click a point to take its value." : state.curve ? NO_CURVE : "";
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
on("lastMoved", () => { if (state.lastMoved in (state.curve?.by_param ?? {})) { chosen = null; drawCurve(); } });
$("curve-param").onchange = ({ target }) => { chosen = target.value; drawCurve(); };
$("curve").onpointerleave = () => curve && showLegend();
$("curve").onpointermove = (event) => {
  const p = nearestPoint(event);
  const figures = p && [
    p.sensitivity !== null && `${short(100 * p.sensitivity, 3)} % caught`,
    state.points[0].is_continuous ? `${short(p.false_alarms_per_day, 3)} false a day` : p.specificity !== null && `specificity ${short(100 * p.specificity, 3)} %`,
  ];
  if (p) fill($("curve-legend"), el("b", {}, p.value), `: ${figures.filter(Boolean).join(", ")}`);
  else if (curve) showLegend();
};
$("curve").onclick = (event) => {
  const p = nearestPoint(event);
  if (p) setValue(p.name, p.value);
};
