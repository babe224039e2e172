// The open recording: its span, its signals, its events and faults, and the cursor.

import { $, clamp, drag, duration, el, fill, say, setOptions } from "./dom.js";
import { BandTrack, NumberTrack, envelope, placed } from "./plots.js";
import { ask, isOpen, on, set, state } from "./store.js";

const LEAST_SPAN_S = 0.02, EVENT_SPAN_S = 40, SHOWN_WHOLE_S = 120;
const TICK_PX = 60, EVENT_TEXT_PX = 84, READOUT_PX = 200;
const CLOCK_STEPS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const tracks = new Map();
let cursorTime = null;

export const pixels = () => $("axis").clientWidth;
export const secondsAPixel = () => (state.span[1] - state.span[0]) / pixels();
export const timeAt = ({ clientX }) => state.span[0] + (clientX - $("axis").getBoundingClientRect().left) * secondsAPixel();
export const isDrawn = () => Boolean(state.overview && state.span);

/** Round a time to what can be told apart at this zoom. */
export function rounded(time) {
  return +time.toFixed(clamp(-Math.floor(Math.log10(secondsAPixel())), 0, 6));
}

export function openRecording({ data, recording }, picked = null) {
  const length = state.span && state.span[1] - state.span[0];
  const isNew = !isOpen({ data, recording });
  if (isNew) {
    set("open", { data, recording });
    set("overview", null);
    set("span", null);
  }
  set("picked", picked);
  // A designer who steps through the errors keeps their zoom.
  const keeps = length < Math.min(SHOWN_WHOLE_S, 0.9 * (lastEnd ?? Infinity));
  wantedLength = keeps ? length : null;
  if (!isNew) frame();
}

let wantedLength = null, lastEnd = null;
function frame() {
  if (!state.overview) return;
  const time = state.picked?.time_s, { end_s } = state.overview;
  const length = wantedLength ?? (end_s > SHOWN_WHOLE_S ? EVENT_SPAN_S : end_s);
  if (time == null) showSpan(0, end_s);
  else showSpan(time - length / 2, length);
}

function showSpan(start, wanted) {
  const { end_s } = state.overview, length = clamp(wanted, Math.min(LEAST_SPAN_S, end_s), end_s);
  const from = clamp(start, 0, end_s - length);
  set("span", [+from.toFixed(6), +(from + length).toFixed(6)]);
}

export function zoom(factor, at) {
  if (!isDrawn()) return;
  const [start, end] = state.span, picked = state.picked?.time_s;
  const fixed = at ?? (picked > start && picked < end ? picked : (start + end) / 2);
  const length = Math.max((end - start) * factor, LEAST_SPAN_S);
  showSpan(fixed - ((fixed - start) * length) / (end - start), length);
}

export function pan(share) {
  if (isDrawn()) showSpan(state.span[0] + share * (state.span[1] - state.span[0]), state.span[1] - state.span[0]);
}

// A graph's mistake may hide a signal for a while, so names that it lacks stay in the list.
export const plotted = () => state.plotted ?? state.signals?.first ?? [];

export function togglePlot(names) {
  const isShown = names.every((name) => plotted().includes(name));
  set("plotted", isShown ? plotted().filter((name) => !names.includes(name)) : [...new Set([...plotted(), ...names])]);
  if (!isShown) queueMicrotask(() => tracks.get(names[0])?.element.scrollIntoView({ block: "center" }));
}

let overviewRequest;
on("open version", async () => {
  $("recording-name").textContent = $("recording-name").title = state.open?.recording ?? "No recording is open";
  if (!state.open || !state.version) return;
  if (!state.overview) $("timeline").ariaBusy = true;
  overviewRequest?.abort();
  const { signal } = (overviewRequest = new AbortController());
  try {
    const overview = await ask("overview", state.open, signal);
    if (!state.overview) drawnKey = null;
    lastEnd = overview.end_s;
    set("overview", overview);
    if (state.span) showSpan(state.span[0], state.span[1] - state.span[0]);
    else frame();
  } catch (error) {
    if (signal.aborted) return;
    $("timeline").ariaBusy = false;
    if (state.offline) return;
    set("overview", null);
    say($("timeline-problem"), error.message);
  }
});

on("overview", () => {
  const { subject, description, end_s, started } = state.overview ?? {};
  $("recording-about").textContent = $("recording-about").title =
    state.overview ? [subject, description, duration(end_s), started && `from ${started}`].filter(Boolean).join(" · ") : "";
  $("tracks").classList.toggle("stale", !state.overview);
});

function arrangeTracks() {
  if (!state.signals) return;
  const known = new Map(state.signals.list.map((signal) => [signal.name, signal]));
  const names = [...plotted()];
  if (state.blamed && !names.includes(state.blamed)) names.splice(1, 0, state.blamed);
  for (const [name, track] of tracks) {
    if (names.includes(name) && JSON.stringify(known.get(name)) === JSON.stringify(track.signal)) continue;
    track.dispose();
    track.element.remove();
    tracks.delete(name);
  }
  names.filter((name) => known.has(name)).forEach((name, position) => {
    if (!tracks.has(name)) {
      const remove = () => {
        if (state.blamed === name) set("blamed", null);
        set("plotted", plotted().filter((other) => other !== name));
      };
      tracks.set(name, new (known.get(name).kind === "number" ? NumberTrack : BandTrack)(known.get(name), remove));
      $("signals").append(tracks.get(name).element);
    }
    tracks.get(name).element.style.order = position;
    tracks.get(name).element.classList.toggle("passing", !plotted().includes(name));
  });
  const others = state.signals.list.filter(({ name }) => !plotted().includes(name));
  setOptions($("add-signal"), [["", "Add signal…"], ...others.map(({ name, title }) => [name, title])], "");
  set("tracks", [...tracks.keys()]);
}
on("signals plotted blamed", arrangeTracks);

// One request is under way at a time. A zoom waits for it, and anything else cancels it.
let request = null, drawnKey = null;
async function fetchSignals() {
  if (!isDrawn()) return;
  const [start_s, end_s] = state.span, baseline = Boolean(state.overlay);
  const content = { ...state.open, names: [...tracks.keys()], baseline, version: state.version.number };
  const asked = { ...content, start_s, end_s, pixels: Math.round(pixels() * Math.min(devicePixelRatio, 2)) };
  const [source, key] = [content, asked].map((each) => JSON.stringify(each));
  if (request?.source === source || (!request && key === drawnKey)) return;
  request?.abort();
  const own = (request = Object.assign(new AbortController(), { source }));
  $("timeline").ariaBusy = true;
  try {
    const answer = await ask("signals", asked, own.signal);
    for (const [name, track] of tracks) {
      const [now, earlier] = [answer.now, answer.baseline].map((each) => (each && Object.hasOwn(each, name) ? envelope(each[name]) : null));
      track.show(now, earlier, levelsOf(name));
    }
    say($("timeline-problem"), null);
    showCursor(cursorTime);
  } catch (error) {
    if (own.signal.aborted) return;
    if (!state.offline) say($("timeline-problem"), error.message);
  }
  [request, drawnKey] = [null, key];
  $("timeline").ariaBusy = false;
  set("drawn", key);
  fetchSignals();
}

const levelsOf = (name) => state.overview?.levels.filter(({ signal }) => signal === name) ?? [];
on("span tracks overlay overview width", fetchSignals);
on("open", () => {
  request?.abort();
  request = drawnKey = null;
  for (const track of tracks.values()) track.show(null, null, []);
});
on("overview width", () => { for (const [name, track] of tracks) track.show(track.now, track.baseline, levelsOf(name)); });
on("span tracks", () => { if (state.span) for (const track of tracks.values()) track.move(state.span); });

function ticks([start, end]) {
  const least = secondsAPixel() * TICK_PX, power = 10 ** Math.floor(Math.log10(least));
  const isClock = least > 100;
  const step = isClock ? CLOCK_STEPS_S.find((s) => s >= least) ?? 86400 * Math.ceil(least / 86400) : power * [1, 2, 5, 10].find((m) => m * power >= least);
  const times = [];
  for (let k = Math.ceil(start / step); k * step < end; k++) times.push(k * step);
  const text = (time) => (isClock ? `${Math.floor(time / 3600)}:${String((time / 60) % 60).padStart(2, "0")}` : String(+time.toFixed(6)));
  return { times, text, name: isClock ? "time (h:min)" : "time (s)" };
}

/** Keep the items that are in view, and of those in one pixel only the first. */
export function visible(items, spanOf) {
  const [from, to] = state.span, taken = new Set(), step = secondsAPixel();
  return items.filter((item) => {
    const [start, end, kind] = spanOf(item), key = `${Math.round(start / step)} ${Math.round(end / step)} ${kind}`;
    return end >= from && start <= to && !taken.has(key) && taken.add(key);
  });
}

function eventMarks({ events, scored, baseline_events }) {
  const marks = events.map((event) => {
    const own = event.is_alarm && scored.find((each) => each.outcome !== "miss" && each.time_s === event.time_s);
    const [kind, text] = event.is_false ? ["wrong", "false alarm"] : event.is_alarm ? ["hit", event.kind] : ["other", event.kind];
    const title = `${event.kind} at ${event.time_s.toFixed(2)} s, decided at ${event.decided_s.toFixed(2)} s`;
    return { kind, text, title, time: event.time_s, picked: own || { outcome: event.kind, time_s: event.time_s, is_unscored: true } };
  });
  for (const miss of scored.filter(({ outcome, time_s }) => outcome === "miss" && time_s !== null)) {
    marks.push({ kind: "wrong", text: "miss", title: "a fall with no alarm", time: miss.time_s, picked: miss });
  }
  const shown = visible(marks.sort((a, b) => a.time - b.time), ({ time, kind }) => [time, time, kind]);
  const room = EVENT_TEXT_PX * secondsAPixel();
  const isCovered = (mark, k) => shown.slice(k + 1, k + 4).some((next) => next.time - mark.time < room && (next.kind !== "other" || mark.kind === "other"));
  const earlier = state.overlay ? visible(baseline_events, ({ time_s }) => [time_s, time_s]) : [];
  return [
    shown.map((mark, k) => el(`button.event.${mark.kind}`, {
      title: mark.title, "aria-label": mark.title, tabIndex: -1, style: placed(state.span, mark.time), onclick: () => pick(mark.picked),
    }, isCovered(mark, k) ? "" : mark.text)),
    earlier.map(({ time_s }) => el("span.event.earlier", { title: `the baseline's alarm at ${time_s.toFixed(2)} s`, style: placed(state.span, time_s) })),
  ];
}

/** Keep what identifies an event, which the address holds too. */
export function pickedOf({ outcome, time_s, label_start_s, is_unscored }) {
  return { outcome, time_s, label_start_s: label_start_s ?? undefined, is_unscored };
}
const pick = (event) => set("picked", pickedOf(event));

on("span overview overlay picked moment width", () => {
  if (!isDrawn()) return void ["event-lane", "fault-lane", "underlay", "axis"].forEach((id) => fill($(id)));
  const { span, overview } = state, { times, text, name } = ticks(span);
  $("axis-name").textContent = name;
  fill($("axis"), times.map((time) => el("span", { style: placed(span, time) }, text(time))));
  fill($("event-lane"), eventMarks(overview));
  const faults = visible(overview.faults, (fault) => [fault.start_s, fault.end_s, fault.kind]);
  $("fault-track").hidden = !overview.faults.length;
  fill($("fault-lane"), faults.map(({ input, kind, about, start_s, end_s }) =>
    el("div.band.fault", { title: `${input}: ${kind} (${about})`, style: placed(span, start_s, end_s) }, `${input}: ${kind}`)));
  const shades = (kind, spans) => visible(spans, (own) => own).map((own) => el(`div.${kind}`, { style: placed(span, ...own) }));
  const moment = state.moment ?? state.picked?.time_s;
  fill($("underlay"), times.map((time) => el("div.grid", { style: placed(span, time) })),
    shades("fall", overview.falls), shades("ignored", overview.ignored),
    moment != null && el("div.moment", { style: placed(span, moment) }));
  showCursor(cursorTime);
});

function showCursor(time) {
  const isInside = isDrawn() && time !== null && time >= state.span[0] && time <= state.span[1];
  cursorTime = isInside ? time : null;
  $("cursor").hidden = !isInside;
  const px = isInside ? (time - state.span[0]) / secondsAPixel() : 0;
  const hasRoomRight = pixels() - px > READOUT_PX, hidesEvent = time < (state.moment ?? state.picked?.time_s) && px > READOUT_PX;
  const style = hasRoomRight && !hidesEvent ? { left: `calc(var(--gutter) + ${px + 8}px)`, right: "" } : { left: "", right: `${pixels() - px + 8}px` };
  for (const track of tracks.values()) track.read(cursorTime, style);
  if (!isInside) return;
  $("cursor").style.left = `${px}px`;
  $("cursor").firstChild.textContent = `${rounded(time)} s`;
}

export function stepCursor(direction) {
  if (!isDrawn()) return;
  const step = Math.min(...[...tracks.values()].map((track) => track.now?.step ?? Infinity));
  const from = cursorTime ?? state.moment ?? state.picked?.time_s ?? (state.span[0] + state.span[1]) / 2;
  showCursor(clamp(from + (cursorTime === null ? 0 : direction * step), ...state.span));
}

const isOverPlots = (event) => isDrawn() && event.clientX >= $("axis").getBoundingClientRect().left;
$("tracks").onpointermove = (event) => showCursor(isOverPlots(event) ? timeAt(event) : null);
$("tracks").onpointerleave = () => showCursor(null);
$("tracks").addEventListener("wheel", (event) => {
  if (!isOverPlots(event)) return; // over the names, the wheel scrolls
  event.preventDefault();
  const scale = event.deltaMode ? 30 : 1;
  if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) pan((event.deltaX * scale) / pixels());
  else zoom(Math.exp(clamp(event.deltaY * scale * (event.ctrlKey ? 0.01 : 0.003), -1, 1)), timeAt(event));
}, { passive: false });
$("signals").addEventListener("pointerdown", (event) => {
  if (event.button || event.shiftKey || !isOverPlots(event)) return;
  const [start, end] = state.span, scale = secondsAPixel();
  drag(event, ({ clientX }) => isDrawn() && showSpan(start - (clientX - event.clientX) * scale, end - start));
});
$("zoom-in").onclick = () => zoom(0.5);
$("zoom-out").onclick = () => zoom(2);
$("zoom-whole").onclick = () => isDrawn() && showSpan(0, state.overview.end_s);
$("overlay").onchange = ({ target }) => set("overlay", target.checked || null);
on("overlay", () => { $("overlay").checked = Boolean(state.overlay); });
$("add-signal").onchange = ({ target }) => target.value && togglePlot([target.value]);
new ResizeObserver(() => set("width", pixels())).observe($("scroller"));
