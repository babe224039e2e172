// Starts the page, and shows its progress and its keys.

import "./cost.js";
import { $, el, fill } from "./dom.js";
import "./graph.js";
import { stepRow } from "./lists.js";
import "./scores.js";
import { connect, on, readAddress, state } from "./store.js";
import { pan, stepCursor, zoom } from "./timeline.js";
import "./why.js";

const JOBS = ["analysis", "cost", "signals", "scores"].map((job) => `busy.${job}`);

on(`${JOBS.join(" ")} offline`, () => {
  const jobs = state.offline ? [] : JOBS.map((job) => state[job]).filter(Boolean);
  fill($("busy"), jobs.map(({ words, share }) => el("span", {}, words, share === null ? "…" : el("progress", { "aria-label": words, value: share }))));
  $("scores").ariaBusy = Boolean(state["busy.scores"]);
  $("offline").hidden = !state.offline;
});

const click = (id) => () => $(id).hidden || $(id).click();
const KEYS = {
  ArrowUp: () => stepRow(-1), ArrowDown: () => stepRow(1), ArrowLeft: () => pan(-0.2), ArrowRight: () => pan(0.2),
  "+": () => zoom(0.5), "=": () => zoom(0.5), "-": () => zoom(2), 0: click("zoom-whole"),
  ",": () => stepCursor(-1), ".": () => stepCursor(1),
  n: click("add-label"), f: click("to-label"), p: click("pin"), b: click("overlay"), g: click("enlarge"), "?": click("show-keys"),
};

addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (document.querySelector("dialog[open]") || event.altKey) return;
  const isText = target.matches("input:not([type=range], [type=checkbox])");
  let action;
  if (event.ctrlKey || event.metaKey) {
    action = { s: click("save"), z: !isText && click(event.shiftKey ? "redo" : "undo") }[key.toLowerCase()];
  } else if (key === "Escape") {
    action = () => target.blur();
  } else if (target.type === "search") {
    action = /Up|Down/.test(key) && KEYS[key];
  } else if (!isText && !target.matches("select") && !(target.type === "range" && /Left|Right/.test(key))) {
    action = KEYS[key]; // so up and down open errors while a slider keeps the focus
  }
  if (!action) return;
  event.preventDefault();
  action();
});
$("show-keys").onclick = () => $("keys").showModal();
$("keys-close").onclick = () => $("keys").close();

readAddress();
connect();
