// What the graph costs on a processor, measured on request.

import { $, el, fill, setOptions, short } from "./dom.js";
import { ask, on, set, state } from "./store.js";

const pairs = (names) => names.map((name) => [name, name]);
const whole = (value) => Math.round(value).toLocaleString("en");
const mean = (value) => (value < 100 ? short(value, 3) : whole(value));
const offerPrecisions = () => setOptions($("precision"), pairs(state.targets[$("target").value]));

on("targets", () => {
  setOptions($("target"), pairs(Object.keys(state.targets)), "cortex-m0plus");
  offerPrecisions();
});
$("target").onchange = offerPrecisions;

$("measure").onclick = async () => {
  $("measure").disabled = true;
  try {
    set("cost", await ask("cost", { target: $("target").value, precision: $("precision").value }));
  } catch (error) {
    state.cost = null;
    fill($("cost-result"), el("p.problem", {}, error.message));
  }
  $("measure").disabled = false;
};

on("cost version", () => {
  if (!state.cost) return;
  const { report, fingerprint } = state.cost, { power } = report;
  const figures = [
    [mean(report.instructions_mean), "instructions a sample"],
    [whole(report.instructions_max), "at most"],
    [`${whole(report.ram_bytes)} B`, `RAM, and ${whole(report.stack_bytes)} B of stack`],
    [`${whole(report.flash_bytes)} B`, "flash"],
    ...(power ? [[`${whole(power.data_sheets.battery_days)} days`, `battery, at ${short(power.data_sheets.total_uw, 3)} µW`]] : []),
  ];
  const costliest = report.nodes.slice(0, 5).map(({ name, instructions_mean }) => [el("code", {}, name), `: ${mean(instructions_mean)}`]);
  fill($("cost-result"),
    fingerprint !== state.version.fingerprint && el("p.caution", {}, "The graph has changed since. Measure again."),
    el("div.figures", {}, figures.map(([value, what]) => el("div", {}, el("b", {}, value), what))),
    !report.fits && el("p.caution", {}, `It does not fit the ${report.part}.`),
    report.difference && el("p.caution", {}, `The C's events differ from Python's: ${report.difference}`),
    el("p", {}, "Costliest: ", costliest.map((parts, k) => [k > 0 && " · ", parts])),
    el("p.quiet", {}, `${report.name} in ${report.precision} precision, emulated on ${whole(report.seconds)} s of simulated activity. `,
      power ? `The power is modelled: ${power.assumes}.` : "There is no power figure for these parts."));
});
