// The graph's drawing, and the mistake in its file.

import { $, clamp, drag, el, fill } from "./dom.js";
import { ask, on, set, state } from "./store.js";
import { plotted, togglePlot } from "./timeline.js";

const LEAST_SCALE = 0.62; // at which a card can still be read
let expand = null, scale = null, hasPanned = false, request;

const cards = () => $("drawing").querySelectorAll("[data-signals]");

function signalsOf(card) {
  const known = new Set(state.signals.list.map(({ name }) => name));
  return JSON.parse(card.dataset.signals).filter((name) => known.has(name));
}

function markPlotted() {
  for (const card of cards()) card.ariaPressed = signalsOf(card).some((name) => plotted().includes(name));
}

async function fetchDrawing() {
  request?.abort();
  request = new AbortController();
  const drawing = await ask("drawing", { expand }, request.signal).catch(() => state.drawing);
  if (drawing !== state.drawing) set("drawing", drawing);
}
on("version", fetchDrawing);
$("expand").onchange = ({ target }) => {
  expand = target.checked;
  fetchDrawing();
};

function resize(factor) {
  const holder = $("drawing"), svg = holder.firstChild;
  if (!svg) return;
  const width = svg.getAttribute("width"), before = svg.clientWidth;
  if (factor) scale = clamp((factor * before) / width, 0.1, 2);
  const [x, y] = [holder.scrollLeft + holder.clientWidth / 2, holder.scrollTop + holder.clientHeight / 2];
  svg.style.width = scale ? `${width * scale}px` : `clamp(${width * LEAST_SCALE}px, 100%, ${width}px)`;
  const grown = svg.clientWidth / before;
  if (factor) holder.scrollTo(x * grown - holder.clientWidth / 2, y * grown - holder.clientHeight / 2);
}
$("graph-in").onclick = () => resize(1.3);
$("graph-out").onclick = () => resize(1 / 1.3);
$("drawing").onpointerdown = (event) => {
  const holder = $("drawing"), { scrollLeft, scrollTop } = holder;
  hasPanned = false;
  if (event.target === holder) return; // a scroll bar
  drag(event, ({ clientX, clientY }) => {
    hasPanned = true;
    holder.scrollTo(scrollLeft + event.clientX - clientX, scrollTop + event.clientY - clientY);
  });
};

on("drawing", () => {
  const svg = new DOMParser().parseFromString(state.drawing, "image/svg+xml").documentElement;
  const holder = $("drawing"), { scrollLeft, scrollTop } = holder;
  const isFirst = !holder.firstChild || holder.expand !== expand;
  holder.expand = expand;
  svg.setAttribute("role", "group");
  svg.querySelector("title")?.remove();
  fill(holder, svg);
  resize();
  holder.scrollTo(isFirst ? 0 : scrollLeft, isFirst ? 0 : scrollTop);
  for (const card of cards()) {
    card.setAttribute("tabindex", 0);
    card.setAttribute("role", "button");
    card.onclick = () => hasPanned || togglePlot(signalsOf(card));
    card.onkeydown = ({ key }) => { if (key === "Enter") togglePlot(signalsOf(card)); };
  }
  if (isFirst && cards().length) { // start at the input
    const [card, box] = [cards()[0], holder].map((each) => each.getBoundingClientRect());
    holder.scrollLeft = card.left + card.width / 2 - box.left - box.width / 2;
  }
  markPlotted();
});
on("plotted signals", markPlotted);

$("enlarge").onclick = () => { $("enlarge").ariaPressed = document.querySelector("main").classList.toggle("wide-graph"); };

on("mistake", () => {
  $("mistake").hidden = !state.mistake;
  if (!state.mistake) return;
  const { message, lines, line, column } = state.mistake;
  const numbered = lines.map(([number, text]) => {
    const own = `${String(number).padStart(4)}  ${text}\n`;
    return number === line ? el("b", {}, own, column > 0 && `${" ".repeat(5 + column)}^\n`) : own;
  });
  fill($("mistake"), el("b", {}, "The last good result is shown. "), message, lines.length > 0 && el("pre", {}, numbered));
});
