// The conditions behind the open event, in words.

import { $, el, fill } from "./dom.js";
import { labelAsFall } from "./labels.js";
import { ask, on, set, state } from "./store.js";
import { togglePlot } from "./timeline.js";

const HEADS = { miss: "Missed", hit: "Caught", false_alarm: "False alarm", near_miss: "No alarm" };
const SAME_EVENT_S = 1;

/** Return what has become of the picked event. An alarm that has gone is asked about as a moment. */
function current() {
  const { picked, overview: { scored } } = state;
  if (picked.is_unscored) return picked;
  const isFall = ({ outcome }) => outcome === "miss" || outcome === "hit";
  const apart = (event) => Math.abs((event.time_s ?? Infinity) - picked.time_s);
  return (isFall(picked) && scored.find((event) => isFall(event) && event.label_start_s == picked.label_start_s))
    || scored.filter((event) => apart(event) < SAME_EVENT_S).sort((a, b) => apart(a) - apart(b))[0]
    || { subject: "", activity: "", outcome: "near_miss", time_s: picked.time_s ?? 0 };
}

const unbroken = (text) => text.replace(/(\d) (?=%|(s|g|deg)\b)/g, "$1\u00a0"); // a unit stays with its number

function finding({ verdict, text, met, reached, signal }) {
  const canPlot = state.signals.list.some(({ name }) => name === signal);
  const properties = canPlot ? { title: "Plot its signal", onclick: () => togglePlot([signal]) } : {};
  return el(`${canPlot ? "button" : "p"}.finding.${!met ? "failed" : reached ? "" : "unreached"}`, properties,
    el("b", {}, `${!met ? "✕" : reached ? "✓" : "–"} ${unbroken(verdict)}`), unbroken(text));
}

let request;
on("picked overview", async () => {
  request?.abort();
  const event = state.picked && state.overview && current();
  const time = event?.time_s;
  $("why-head").textContent = event ? `${event.is_unscored ? event.outcome : HEADS[event.outcome]}${time === null ? "" : ` at ${time.toFixed(2)} s`}` : "Why";
  $("to-label").hidden = !event || ["hit", "miss", "label"].includes(event.outcome);
  $("to-label").onclick = () => labelAsFall(time);
  $("why").classList.toggle("stale", Boolean(event && !event.is_unscored));
  set("moment", null);
  if (!event || event.is_unscored) {
    if (!state.picked) set("blamed", null);
    return void fill($("why"), el("p.quiet", {}, event ? "This is not scored." : state.picked ? "" : "Open an error, or click an event, to see what decided it."));
  }
  const { signal } = (request = new AbortController());
  try {
    const { summary, time_s, findings } = await ask("why", { ...event, ...state.open }, signal);
    const lead = event.beside_s != null ? event.cause : findings.some(({ met }) => !met) || (findings.length && event.outcome !== "miss") ? "" : summary;
    fill($("why"), lead && el("p.caution", {}, `${lead[0].toUpperCase()}${lead.slice(1)}.`), findings.map(finding));
    set("moment", time_s);
    set("blamed", findings[0]?.signal ?? null);
  } catch (error) {
    if (signal.aborted) return;
    fill($("why"), el("p.quiet", {}, error.message));
  }
  $("why").classList.remove("stale");
});
