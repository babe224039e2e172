// A slider or a choice for each parameter, and saving their values.

import { $, el, fill, say, setOptions } from "./dom.js";
import { ask, on, set, state } from "./store.js";

const SLIDER_STEPS = 100; // at least; the step is a power of ten
const rows = new Map();
let waiting = {};
let sending = Promise.resolve();

/** Ask for a value; null resets it. Requests go one at a time, so that the last one wins. */
export function setValue(name, value) {
  waiting[name] = value;
  set("lastMoved", name);
  sending = sending.then(() => {
    const values = waiting;
    waiting = {};
    return Object.keys(values).length && ask("values", { values });
  }).catch(() => set("offline", true));
}

function makeRow({ name, choices, unit }, position) {
  const id = `parameter-${position}`;
  const box = choices.length ? setOptions(el("select.value", { id }), choices.map((c) => [c, c])) : el("input.value", { id, autocomplete: "off" });
  const slider = unit !== undefined && !choices.length ? el("input", { type: "range", "aria-label": `${name} slider` }) : null;
  const reset = el("button.plain", { "aria-label": `Reset ${name}`, onclick: () => setValue(name, null) }, "↺");
  const row = { box, slider, reset, label: el("label", { htmlFor: id }, name), problem: el("p.problem", { hidden: true, role: "alert" }) };
  const withUnit = (text) => (unit && /^[-+]?[\d.]+(e[-+]?\d+)?$/i.test(text) ? `${text} ${unit}` : text);
  box.oninput = () => { row.isTyping = true; };
  box.onchange = () => {
    row.isTyping = false;
    box.value = withUnit(box.value.trim());
    setValue(name, box.value);
  };
  if (slider) {
    slider.oninput = () => {
      row.asked = box.value = withUnit(slider.value);
      setValue(name, box.value);
    };
    slider.onblur = () => { row.asked = null; };
  }
  row.element = el("div.parameter", { "data-name": name }, row.label, slider, box, reset, row.problem);
  return row;
}

function update(row, param) {
  row.element.classList.toggle("is-set", param.is_set);
  row.label.title = [param.about, param.basis && `Basis: ${param.basis}.`].filter(Boolean).join("\n");
  row.reset.title = `Back to ${param.saved}`;
  if (row.asked && row.asked !== param.value && param.is_set) return; // the slider is ahead of the scores
  row.asked = null;
  if (!row.isTyping) row.box.value = param.value;
  if (row.slider && !row.slider.matches(":active")) {
    const step = 10 ** Math.floor(Math.log10((param.high - param.low) / SLIDER_STEPS || 1));
    const whole = /^\d+$/.test(param.saved) && !param.unit && param.low === 0 && param.high === 2 * param.saved && param.high > 4;
    const used = whole ? Math.max(step, 1) : step;
    const snapped = (value, round) => +(round(+(value / used).toFixed(6)) * used).toPrecision(12);
    Object.assign(row.slider, { min: snapped(param.low, Math.floor), max: snapped(param.high, Math.ceil), step: +used.toPrecision(1), value: param.number });
  }
}

let shape;
on("parameters", () => {
  const { list, graph } = state.parameters;
  $("graph-name").textContent = graph;
  document.title = `${graph} · fallgraph`;
  const now = JSON.stringify(list.map(({ name, choices, unit }) => [name, choices, unit]));
  if (now !== shape) {
    shape = now;
    rows.clear();
    list.forEach((param, position) => rows.set(param.name, makeRow(param, position)));
    fill($("parameters"), list.length ? [...rows.values()].map((row) => row.element)
      : el("p.quiet", {}, "This graph has none. Declare one under params, and use it as $name."));
  }
  for (const param of list) update(rows.get(param.name), param);
  const isSet = list.some((param) => param.is_set);
  $("tuning").hidden = !isSet;
  $("reset").disabled = !isSet;
  $("save").disabled = !isSet && state.parameters.file !== null;
});

on("refusal", () => {
  for (const [name, row] of rows) say(row.problem, state.refusal?.names.includes(name) ? `${state.refusal.message} The last value stays.` : null);
  for (const param of state.parameters?.list ?? []) {
    if (state.refusal?.names.includes(param.name)) update(Object.assign(rows.get(param.name), { asked: null }), param);
  }
});

const changed = () => state.parameters.list.filter((param) => param.is_set);
$("reset").onclick = () => changed().forEach((param) => setValue(param.name, null));

$("save").onclick = () => {
  const { file, graph } = state.parameters;
  $("save-head").textContent = file ? `Save the values in ${file}` : `Save a graph that extends ${graph}`;
  fill($("save-values"), changed().map(({ name, saved, value }) => el("li", {}, `${name}: ${saved} → `, el("b", {}, value))));
  $("save-name-row").hidden = file !== null;
  $("save-name").value ||= `my_${graph.split("/").pop().replace(/\.ya?ml$/, "")}.yaml`;
  say($("save-problem"), null);
  $("save-dialog").showModal();
};
$("save-cancel").onclick = () => $("save-dialog").close();
$("save-name").onkeydown = ({ key }) => { if (key === "Enter") $("save-confirm").click(); };
$("save-confirm").onclick = async () => {
  $("save-confirm").disabled = true;
  try {
    await sending;
    await ask("save", { name: $("save-name").value.trim(), notes_people: $("save-people").checked });
    $("save-dialog").close();
  } catch (error) {
    say($("save-problem"), error.message);
  }
  $("save-confirm").disabled = false;
};
