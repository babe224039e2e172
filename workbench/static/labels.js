// Editing labels. An edit waits in the browser's storage until the server says that it is on disk.

import { $, clamp, count, drag, el, fill } from "./dom.js";
import { placed } from "./plots.js";
import { Refusal, ask, isOpen, on, set, state } from "./store.js";
import { isDrawn, openRecording, rounded, secondsAPixel, timeAt, visible } from "./timeline.js";

const PREFIX = "fallgraph edit ";
const LANE_PX = 19, MOST_LANES = 5, NUDGE_PX = 4, RETRY_MS = 5000;
const undoable = [], redoable = [];
const unsaved = new Map(); // also in memory, for a browser that refuses storage
let selected = null, draft = null, lastText = "new label", sequence = 0, retryTimer;

const keyOf = ({ start_s, end_s, text, tier }) => JSON.stringify([start_s, end_s, text, tier]);
const tidy = ({ start_s, end_s, text, tier }) =>
  ({ start_s: +start_s.toFixed(6), end_s: +end_s.toFixed(6), text: text.trim().replace(/\s+/g, " "), tier });

function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

/** List the edits of these data sets that are not on disk yet, oldest first, from any tab. */
function waitingEdits() {
  const own = stored((storage) => Object.entries(storage).filter(([key]) => key.startsWith(PREFIX)).map(([key, text]) => [key, JSON.parse(text)]));
  return [...new Map([...(own ?? []), ...unsaved])]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([key, edit]) => ({ ...edit, key, data: (state.scores ?? []).findIndex(({ place }) => place === edit.place) }))
    .filter(({ data }) => data >= 0);
}

function labels() {
  const found = new Map((state.overview?.annotations ?? []).map((label) => [keyOf(label), label]));
  for (const { remove, add } of waitingEdits().filter(isOpen)) {
    for (const label of remove) found.delete(keyOf(label));
    for (const label of add) found.set(keyOf(label), label);
  }
  return [...found.values()].sort((a, b) => a.start_s - b.start_s || b.end_s - a.end_s);
}

function tell(text, isBad = false, title = text) {
  Object.assign($("label-status"), { textContent: text, title }).classList.toggle("bad", isBad);
}

function submit(edit) {
  const key = `${PREFIX}${Date.now()} ${String(sequence++).padStart(6, "0")} ${crypto.randomUUID()}`;
  if (!stored((storage) => storage.setItem(key, JSON.stringify(edit)) ?? true)) unsaved.set(key, edit);
  selected = edit.add[0] ?? null;
  tell("Saving…");
  set("edits", sequence);
  send();
}

/** Send the waiting edits in order. The lock keeps two tabs from sending the same one. */
function send() {
  return navigator.locks.request(PREFIX, async () => {
    const heldUp = new Map(); // by recording; the others go on
    for (let edit; (edit = waitingEdits().find(({ recording }) => !heldUp.has(recording)));) {
      try {
        const { is_clean, file, annotations } = await ask("edit", edit);
        if (isOpen(edit) && state.overview) state.overview.annotations = annotations;
        if (is_clean) tell(`Saved in ${file.split(/[\\/]/).slice(-2).join("/")}`, false, file);
        else tell("That label had been changed elsewhere. The other version is kept too.", true);
      } catch (error) {
        if (!(error instanceof Refusal)) {
          return tell(`Not saved yet: ${count(waitingEdits().length, "edit")}. Start the workbench again on port ${location.port}, and open it in this browser.`, true);
        }
        if (!error.isFinal) {
          heldUp.set(edit.recording, error.message);
          continue;
        }
        tell(`Not saved. ${error.message}`, true);
        const position = undoable.findIndex(({ add }) => JSON.stringify(add) === JSON.stringify(edit.add));
        if (position >= 0) undoable.splice(position, 1);
      }
      unsaved.delete(edit.key);
      stored((storage) => storage.removeItem(edit.key));
      set("edits", ++sequence);
    }
    clearTimeout(retryTimer);
    for (const message of [...heldUp.values()].slice(0, 1)) {
      tell(`Not saved yet. ${message}`, true);
      retryTimer = setTimeout(send, RETRY_MS);
    }
  });
}

function change(before, after) {
  const [remove, add] = [before, after].map((label) => (label ? [tidy(label)] : []));
  if (before && after && keyOf(remove[0]) === keyOf(add[0])) return set("edits", ++sequence);
  const edit = { place: state.scores[state.open.data].place, ...state.open, remove, add };
  undoable.push(edit);
  redoable.length = 0;
  submit(edit);
}

function reverse(from, to) {
  const edit = from.pop();
  if (!edit) return;
  to.push({ ...edit, remove: edit.add, add: edit.remove });
  const { start_s, end_s } = edit.remove[0] ?? edit.add[0]; // nothing is undone out of sight
  if (!isOpen(edit) || !isDrawn() || end_s < state.span[0] || start_s > state.span[1]) {
    openRecording(edit, { outcome: "label", time_s: start_s, is_unscored: true });
  }
  submit(to.at(-1));
}

const inside = (time) => clamp(rounded(time), 0, Math.floor(state.overview.end_s * 1e6) / 1e6);

function add(start_s, end_s) {
  change(null, { start_s, end_s, text: lastText, tier: state.overview.tiers[0] });
  queueMicrotask(() => $("label-text").select());
}

export function labelAsFall(time) {
  if (!isDrawn()) return;
  const [start_s, end_s] = [time - 1, time + 1].map((own) => clamp(+own.toFixed(2), 0, Math.floor(state.overview.end_s * 100) / 100));
  change(null, { start_s, end_s, ...state.overview.new_fall });
}

/** Return a label with one of its ends, or the whole of it, moved by some seconds. */
function moved(label, grip, seconds) {
  const { start_s, end_s } = label, length = end_s - start_s;
  if (grip === "start") return { ...label, start_s: Math.min(inside(start_s + seconds), end_s) };
  if (grip === "end") return { ...label, end_s: Math.max(inside(end_s + seconds), start_s) };
  const start = clamp(inside(start_s + seconds), 0, Math.floor((state.overview.end_s - length) * 1e6) / 1e6);
  return { ...label, start_s: Math.max(start, 0), end_s: Math.max(start, 0) + length };
}

function showDraft(before, after) {
  draft = after && { before, after };
  set("edits", ++sequence);
}

function grab(event, label) {
  if (event.button || event.shiftKey) return;
  event.stopPropagation();
  event.preventDefault();
  const from = timeAt(event), { grip } = event.target.dataset;
  selected = label;
  event.currentTarget.focus({ preventScroll: true });
  drag(event, (now) => showDraft(label, moved(label, grip, timeAt(now) - from)), (hasMoved) => {
    if (hasMoved) change(label, draft.after);
    showDraft();
  });
}

function drawNew(event) {
  if (event.button || !isDrawn() || timeAt(event) < state.span[0]) return;
  const from = inside(timeAt(event));
  drag(event, (now) => {
    const [start_s, end_s] = [from, inside(timeAt(now))].sort((a, b) => a - b);
    showDraft(null, { start_s, end_s, text: "", tier: state.overview.tiers[0] });
  }, (hasMoved) => {
    if (hasMoved) add(draft.after.start_s, draft.after.end_s);
    else selected = null;
    showDraft();
  });
}

function press(event, label) {
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (direction) change(label, moved(label, event.shiftKey ? "end" : null, direction * NUDGE_PX * secondsAPixel()));
  else if (event.key === "Enter") $("label-text").select();
  else if (event.key === "Delete" || event.key === "Backspace") change(label, null);
  else return;
  event.preventDefault();
  event.stopPropagation();
}

function showFields() {
  $("label-fields").hidden = !selected;
  const key = selected && keyOf(draft?.after ?? selected);
  if (!selected || $("label-fields").shownKey === key) return; // what is being typed stays
  $("label-fields").shownKey = key;
  const { text, start_s, end_s } = draft?.after ?? selected;
  [$("label-text").value, $("label-start").value, $("label-end").value] = [text, +start_s.toFixed(6), +end_s.toFixed(6)];
}

let isRedrawing = false;
on("span overview edits width", () => {
  $("undo").disabled = !undoable.length;
  $("redo").disabled = !redoable.length;
  $("add-label").disabled = !isDrawn();
  const lane = $("label-lane");
  if (!isDrawn()) return void (fill(lane), ($("label-fields").hidden = true));
  const all = labels(), ends = [], { tiers } = state.overview;
  const isSelected = (label) => selected && keyOf(label) === keyOf(selected);
  selected = all.find(isSelected) ?? null;
  const rows = all.map((label) => { // labels that overlap lie in different lanes
    const free = ends.findIndex((end) => end <= label.start_s + 1e-6);
    const position = Math.min(free < 0 ? ends.length : free, MOST_LANES - 1);
    ends[position] = Math.max(label.end_s, label.start_s + 1e-3);
    return { label, position, shown: draft?.before && keyOf(draft.before) === keyOf(label) ? draft.after : label };
  });
  if (draft && !draft.before) rows.push({ label: draft.after, shown: draft.after, position: ends.length });
  lane.style.height = `${Math.max(ends.length, 0.5) * LANE_PX + 12}px`; // the rest is for a new one
  const hadFocus = lane.contains(document.activeElement);
  isRedrawing = true;
  fill(lane, visible(rows, ({ shown, position }) => [shown.start_s, shown.end_s, position]).map(({ label, shown, position }) => {
    const isFall = state.overview.fall_texts.includes(label.text);
    const title = `${label.text}${label.tier ? ` (${label.tier})` : ""}, ${label.start_s} to ${label.end_s} s`;
    const classes = [isFall && "fall", isSelected(label) && "selected", !tiers.includes(label.tier) && "unused"].filter(Boolean);
    return el(["div.label", ...classes].join("."), {
      title, "aria-label": title, role: "button", tabIndex: 0,
      style: { ...placed(state.span, shown.start_s, shown.end_s), top: `${Math.min(1 + position * LANE_PX, lane.clientHeight - 17)}px` },
      onpointerdown: (event) => grab(event, label),
      onkeydown: (event) => press(event, label),
      onfocus: ({ target }) => {
        if (isRedrawing) return;
        selected = label;
        for (const other of lane.children) other.classList.toggle("selected", other === target);
        showFields();
      },
    }, label.text, label.end_s > label.start_s && ["start", "end"].map((grip) => el("i", { "data-grip": grip })));
  }));
  if (hadFocus) lane.querySelector(".selected")?.focus({ preventScroll: true });
  isRedrawing = false;
  showFields();
});

on("overview", () => {
  const texts = new Set(["fall", ...(state.overview?.annotations ?? []).map(({ text }) => text)]);
  fill($("label-texts"), [...texts].slice(0, 200).map((value) => el("option", { value })));
});

function applyFields() {
  if (!selected) return;
  const [start_s, end_s] = [$("label-start").valueAsNumber, $("label-end").valueAsNumber];
  if (!(start_s >= 0 && start_s <= end_s && end_s <= state.overview.end_s + 1e-6)) {
    return tell(`Give a start and an end from 0 to ${+state.overview.end_s.toFixed(3)} s, the start first.`, true);
  }
  lastText = $("label-text").value.trim() || selected.text;
  change(selected, { ...selected, start_s, end_s, text: lastText });
}

for (const id of ["label-text", "label-start", "label-end"]) {
  $(id).onchange = applyFields;
  $(id).onkeydown = ({ key }) => { if (key === "Enter") $(id).blur(); };
}
// A click on another label must not take the text that was typed for this one.
addEventListener("pointerdown", ({ target }) => {
  if ($("label-fields").contains(document.activeElement) && !$("label-fields").contains(target)) document.activeElement.blur();
}, true);
$("label-lane").onpointerdown = drawNew;
$("signals").addEventListener("pointerdown", (event) => event.shiftKey && drawNew(event));
$("add-label").onclick = () => add(...[0.45, 0.55].map((share) => inside(state.span[0] + share * (state.span[1] - state.span[0]))));
$("delete-label").onclick = () => change(selected, null);
$("undo").onclick = () => reverse(undoable, redoable);
$("redo").onclick = () => reverse(redoable, undoable);
on("offline scores", () => !state.offline && waitingEdits().length && send());
addEventListener("beforeunload", (event) => {
  if ($("label-fields").contains(document.activeElement)) applyFields();
  if (unsaved.size || (state.offline && waitingEdits().length)) event.preventDefault();
});
