// The tables of errors, of what a change fixed and broke, and of recordings.

import { $, el, fill, setOptions } from "./dom.js";
import { isOpen, on, set, state } from "./store.js";
import { openRecording, pickedOf } from "./timeline.js";

const PAGE_ROWS = 100;
const OUTCOMES = { miss: ["▼ miss", "bad"], false_alarm: ["▲ false alarm", "bad"], near_miss: ["△ near miss", "quiet"], hit: ["● hit", "good"] };
const CHANGES = {
  newly_missed: ["✕ broke: now missed", "bad"], new_false_alarms: ["✕ broke: false alarm", "bad"],
  newly_caught: ["✓ fixed: now caught", "good"], gone_false_alarms: ["✓ fixed: now quiet", "good"],
  falls_added: ["fall labelled", "quiet"], falls_dropped: ["fall unlabelled", "quiet"],
};

const column = (head, width, value, more = {}) => ({ head, width, value, text: value, ...more });
const kindColumn = (head, width, key, words) =>
  column(head, width, (row) => Object.keys(words).indexOf(row[key]), { text: (row) => words[row[key]][0], style: (row) => words[row[key]][1] });
const figureColumn = (head, width, value, digits) => column(head, width, value, { text: (row) => value(row)?.toFixed(digits), style: () => "figure" });
const descriptions = new Map();
const WHERE = [
  column("recording", 22, (row) => row.recording), column("person", 12, (row) => row.subject), column("activity", 14, (row) => row.activity, { title: (row) => descriptions.get(row.activity) ?? row.activity }),
];
const TIME = figureColumn("time (s)", "74px", (row) => row.time_s, 2);
const PERSON = ["person", "All people", (row) => [row.subject]], ACTIVITY = ["activity", "All activities", (row) => [row.activity]];

const TABLES = {
  errors: {
    columns: [kindColumn("outcome", "92px", "outcome", OUTCOMES), ...WHERE, TIME,
      column("cause", "auto", (row) => row.cause, { text: (row) => row.cause?.replace(/^narrowest: | \(line \d+[^)]*\)/g, "") ?? "…", title: (row) => row.cause }),
      figureColumn("margin (%)", "92px", (row) => (row.margin === null ? null : 100 * row.margin), 1)],
    modes: () => {
      const own = (outcome, text) => [outcome, `${text} (${state.events?.counts[outcome] ?? 0})`];
      return [["", "Errors and near misses"], own("miss", "Misses"), own("false_alarm", "False alarms"), own("near_miss", "Near misses"), own("hit", "Hits")];
    },
    rows: (mode) => state.events?.rows.filter(({ outcome }) => (mode ? outcome === mode : outcome !== "hit")),
    total: (mode) => sum(state.events?.counts, mode ? [mode] : ["miss", "false_alarm", "near_miss"]),
    filters: [PERSON, ACTIVITY, ["cause", "All causes", (row) => row.conditions]],
    empty: "There is no such event.",
  },
  changes: {
    columns: [kindColumn("change", "140px", "change", CHANGES), ...WHERE, TIME, column("", "auto", () => "")],
    modes: () => [["", "Since the baseline"], ["last", "By the last change"]],
    rows: (mode) => state[`changes.${mode || "baseline"}`]?.rows,
    total: (mode) => sum(state[`changes.${mode || "baseline"}`]?.counts, Object.keys(CHANGES)),
    filters: [PERSON, ACTIVITY],
    empty: "No event has changed. Move a parameter, or save the graph.",
  },
  recordings: {
    columns: [...WHERE, figureColumn("length (s)", "90px", (row) => row.duration_s, 0), column("description", "auto", (row) => row.description)],
    rows: () => state.recordings,
    total: () => 0,
    filters: [PERSON, ACTIVITY],
    empty: "No recording could be scored. Notes has the causes.",
  },
};
for (const table of Object.values(TABLES)) Object.assign(table, { mode: "", chosen: {}, sort: 0, direction: 1, limit: PAGE_ROWS, selects: {} });

const sum = (counts, keys) => keys.reduce((total, key) => total + (counts?.[key] ?? 0), 0);
const tabName = () => ([...$("tabs").children].some(({ dataset }) => dataset.tab === state.tab) ? state.tab : "errors");
const collator = new Intl.Collator("en", { numeric: true });
let rows = [], lastPosition = -1;

function isPicked(row) {
  if (!isOpen(row) || !row.outcome) return isOpen(row);
  const isFall = ({ outcome }) => outcome === "miss" || outcome === "hit";
  if (!state.picked || isFall(row) !== isFall(state.picked)) return false;
  return isFall(row) ? row.label_start_s == state.picked.label_start_s : Math.abs(row.time_s - state.picked.time_s) < 0.005;
}

function filterSelect(table, key, pairs, value, choose) {
  table.selects[key] ??= el("select", { "aria-label": `Filter by ${key}`, onchange: ({ target }) => { choose(target.value); table.limit = PAGE_ROWS; draw(); } });
  return setOptions(table.selects[key], pairs, value);
}

function drawFilters(table, all) {
  const selects = table.filters.map(([key, everything, valuesOf]) => {
    const counts = new Map(table.chosen[key] ? [[table.chosen[key], 0]] : []);
    for (const value of all.flatMap(valuesOf)) counts.set(value, (counts.get(value) ?? 0) + 1);
    const pairs = [...counts].sort(([a], [b]) => collator.compare(a, b)).map(([value, n]) => [value, `${value} (${n})`]);
    return filterSelect(table, key, [["", everything], ...pairs], table.chosen[key] ?? "", (value) => { table.chosen[key] = value; });
  });
  if (table.modes) selects.unshift(filterSelect(table, "kind", table.modes(), table.mode, (value) => { table.mode = value; }));
  table.search ??= el("input", { type: "search", placeholder: "Recording", "aria-label": "Find a recording", oninput: draw });
  if ($("filters").firstChild !== selects[0]) fill($("filters"), selects, table.search);
}

/** Return a column's width. A number is the most characters, for one that fits its texts. */
function widthOf({ head, width, text }, all) {
  if (typeof width === "string") return width;
  const longest = all.reduce((most, row) => Math.max(most, text(row).length), head.length + 1);
  return `calc(${0.92 * Math.min(longest, width)}ch + 14px)`;
}

function drawHead(table, all) {
  const hadFocus = $("table").tHead.contains(document.activeElement);
  fill($("table").tHead, el("tr", {}, table.columns.map((own, k) => {
    const { head, style } = own, width = widthOf(own, all);
    const isSorted = k === table.sort;
    const sort = () => { Object.assign(table, { sort: k, direction: isSorted ? -table.direction : 1 }); draw(); };
    return el(`th.${head.endsWith(")") && style ? "figure" : ""}`,
      { style: { width }, "aria-sort": !isSorted ? "none" : table.direction > 0 ? "ascending" : "descending" },
      head && el("button.plain", { onclick: sort }, head, isSorted && (table.direction > 0 ? " ↑" : " ↓")));
  })));
  if (hadFocus) $("table").tHead.rows[0].cells[table.sort].firstChild.focus();
}

function draw() {
  const name = tabName(), table = TABLES[name];
  for (const tab of $("tabs").children) tab.ariaSelected = tab.dataset.tab === name;
  $("table-panel").hidden = !table;
  for (const id of ["notes", "cost"]) $(id).hidden = id !== name;
  if (!table) return void (rows = []);
  const all = table.rows(table.mode) ?? [], { value } = table.columns[table.sort];
  const order = (a, b) => (a == null) - (b == null) || table.direction * (typeof a === "string" && b !== null ? collator.compare(a, b) : a - b);
  const sought = table.search?.value.toLowerCase() ?? "";
  rows = all.filter((row) => row.recording.toLowerCase().includes(sought) && table.filters.every(([key, , valuesOf]) => !table.chosen[key] || valuesOf(row).includes(table.chosen[key])))
    .sort((a, b) => order(value(a), value(b)));
  drawFilters(table, all);
  drawHead(table, all);
  fill($("table").tBodies[0], rows.slice(0, table.limit).map((row) =>
    el("tr", { onclick: () => openRow(row) }, table.columns.map(({ text, style, title = text }) => el(`td.${style?.(row) ?? ""}`, { title: title(row) ?? "" }, text(row))))));
  const unlisted = table.total(table.mode) - all.length;
  $("table-foot").textContent = !table.rows(table.mode) ? "" : !rows.length ? table.empty : unlisted > 0 ? `${unlisted} more are counted, and not listed.` : "";
  markPicked();
}

function markPicked() {
  const position = rows.findIndex(isPicked);
  if (position >= 0) lastPosition = position;
  [...$("table").tBodies[0].rows].forEach((row, k) => { row.ariaSelected = k === position; });
}

function openRow(row) {
  openRecording(row, row.outcome ? pickedOf(row) : null);
}

/** Open the next row. If the open one was fixed and has gone, that is the one in its place. */
export function stepRow(direction) {
  const position = rows.findIndex(isPicked), table = TABLES[tabName()];
  const next = position >= 0 ? position + direction : Math.min(Math.max(lastPosition - (direction < 0), 0), rows.length - 1);
  if (!rows[next]) return;
  if (next >= table.limit) { table.limit = next + PAGE_ROWS; draw(); }
  openRow(rows[next]);
  $("table").tBodies[0].rows[next].scrollIntoView({ block: "nearest" });
}

const drawIf = (name) => () => tabName() === name && draw();
on("tab", () => { lastPosition = -1; draw(); });
on("recordings", () => state.recordings.forEach(({ activity, description }) => descriptions.set(activity, description)));
on("events", drawIf("errors"));
on("changes.baseline changes.last", drawIf("changes"));
on("recordings", drawIf("recordings"));
on("open picked", markPicked);
on("events changes.baseline recordings", () => {
  const badge = (name, ...children) => fill(document.querySelector(`[data-tab=${name}] b`), children);
  const [fixed, broke] = [["newly_caught", "gone_false_alarms"], ["newly_missed", "new_false_alarms"]].map((keys) => sum(state["changes.baseline"]?.counts, keys));
  badge("errors", sum(state.events?.counts, ["miss", "false_alarm"]));
  badge("changes", fixed + broke > 0 && [el("span.good", {}, `✓ ${fixed}`), " ", el("span.bad", {}, `✕ ${broke}`)]);
  badge("recordings", state.recordings?.length);
  if (state.recordings && !state.open) {
    const first = state.events.rows.find(({ outcome }) => outcome === "miss") ?? state.events.rows.find(({ outcome }) => outcome !== "hit") ?? state.recordings[0];
    if (first) openRow(first);
  }
});
for (const tab of $("tabs").children) tab.onclick = () => set("tab", tab.dataset.tab);
$("table-scroller").onscroll = ({ target }) => {
  const table = TABLES[tabName()];
  if (table?.limit < rows.length && target.scrollTop + 2 * target.clientHeight > target.scrollHeight) { table.limit += PAGE_ROWS; draw(); }
};
