// The tracks of the signals: a Bokeh plot for a number, and bands for a flag or a state.

import { el, fill, short } from "./dom.js";

export const COLOURS = ["#0b63a8", "#e08a00", "#4a4f57", "#56b4e9", "#cc79a7", "#8c6d31"];
const STATE_COLOURS = ["#e3e8ee", "#f7d28c", "#b7d7f2", "#d9ccf3", "#e8c4d8", "#d8d2b8"];
const AXIS_PX = 56, MARGIN_PX = 5; // as in the style sheet
const SEVERAL = -1;

export function figure(options) {
  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_both", tools: [], toolbar_location: null, x_range: [0, 1], y_range: [0, 1],
    background_fill_color: null, border_fill_color: null, outline_line_color: null, min_border: 0, ...options,
  });
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.setv({
      axis_line_color: "#b9c2cd", major_tick_line_color: "#b9c2cd", minor_tick_line_color: null, major_tick_in: 0, major_tick_out: 3,
      major_label_text_font_size: "10px", major_label_text_color: "#5b6673", major_label_standoff: 2,
      axis_label_text_font_size: "11px", axis_label_text_font_style: "normal", axis_label_text_color: "#5b6673", axis_label_standoff: 2,
      formatter: new Bokeh.PrintfTickFormatter({ format: "%.7g" }),
    });
    axis.ticker.desired_num_ticks = 3;
  }
  plot.grid.grid_line_color = "#edf0f4";
  return plot;
}

function unpacked(text, Type) {
  const bytes = atob(text), array = new Uint8Array(bytes.length);
  for (let k = 0; k < bytes.length; k++) array[k] = bytes.charCodeAt(k);
  return new Type(array.buffer);
}

/** Decode the server's rows of one signal. `lows` and `highs` get an array for each channel. */
export function envelope(packed) {
  const times = unpacked(packed.times_s, Float64Array), n = times.length;
  const [lows, highs] = [packed.lows, packed.highs].map((text) => {
    const all = unpacked(text, Float32Array);
    return Array.from({ length: n ? all.length / n : 0 }, (_, c) => all.subarray(c * n, (c + 1) * n));
  });
  return { times, lows, highs, step: packed.step_s, isSamples: packed.is_samples };
}

/** Return the row that covers a time, or -1. A sample covers half a step on each side. */
function rowAt(data, time) {
  const at = time + (data.isSamples ? data.step / 2 : 0);
  const row = data.times.findLastIndex((own) => own <= at);
  return row >= 0 && at - data.times[row] <= data.step * 1.001 ? row : -1;
}

class Track {
  constructor(signal, kind, remove) {
    this.signal = signal;
    this.readout = el("span.readout");
    const channels = signal.width === 3 ? ["x", "y", "z"] : signal.width > 1 ? [...Array(signal.width).keys()] : [];
    const legend = channels.map((name, c) => el("b", { style: { color: COLOURS[c] } }, ` ${name}`));
    const unit = kind === "number" && el("small", {}, signal.unit || "no unit", legend);
    this.element = el(`div.track.${kind}`, { "data-signal": signal.name },
      el("div.name", { title: signal.title }, el("span", {}, signal.title, unit),
        el("button.plain", { "aria-label": `Remove ${signal.title}`, onclick: remove }, "×")),
      this.readout);
  }

  /** Show the values at a time, beside the cursor. */
  read(time, style) {
    const texts = [this.now, this.baseline].map((data) => {
      const row = data && time !== null ? rowAt(data, time) : -1;
      return row < 0 ? "" : this.describe(data, row);
    });
    this.readout.textContent = texts[0] + (texts[1] && texts[1] !== texts[0] ? `  (baseline ${texts[1]})` : "");
    Object.assign(this.readout.style, style);
  }

  dispose() {}
}

export class NumberTrack extends Track {
  constructor(signal, remove) {
    super(signal, "number", remove);
    this.plot = figure({ x_axis_type: null, min_border_left: AXIS_PX, min_border_top: MARGIN_PX, min_border_bottom: MARGIN_PX });
    this.plot.grid.visible = false;
    const fields = [{ field: "x" }, { field: "y" }];
    const layer = (color, line_width) => {
      const [line, dots] = [0, 1].map(() => new Bokeh.ColumnDataSource({ data: { x: [], y: [] } }));
      this.plot.line(...fields, { source: line, line_color: color, line_width, line_join: "bevel" });
      this.plot.scatter(...fields, { source: dots, size: 2.5 + line_width, fill_color: color, line_color: null });
      return { line, dots };
    };
    const channels = COLOURS.slice(0, signal.width);
    this.layers = { baseline: channels.map(() => layer("#b9c2cd", 3)), now: channels.map((colour) => layer(colour, 1)) };
    this.levels = el("div.levels");
    this.element.append((this.holder = el("div.plot")), this.levels);
  }

  dispose() {
    this.view?.then((view) => {
      view.remove();
      const { document: own } = this.plot;
      own.clear();
      Bokeh.documents.splice(Bokeh.documents.indexOf(own) >>> 0, 1);
    });
  }

  move([start, end]) {
    this.view ??= Bokeh.Plotting.show(this.plot, this.holder);
    this.plot.x_range.setv({ start, end });
  }

  show(now, baseline, levels) {
    Object.assign(this, { now, baseline });
    let low = Math.min(...levels.map((x) => x.value)), high = Math.max(...levels.map((x) => x.value));
    for (const [key, data] of Object.entries({ now, baseline })) {
      this.layers[key].forEach(({ line, dots }, c) => {
        if (!data?.lows[c]) {
          for (const source of [line, dots]) if (source.data.x.length) source.data = { x: [], y: [] };
          return;
        }
        const { times, isSamples, step } = data, lows = data.lows[c], highs = data.highs[c];
        const x = new Float64Array(2 * times.length), y = new Float64Array(2 * times.length), alone = { x: [], y: [] };
        const isSparse = isSamples && times.length * 7 < this.levels.clientWidth;
        for (let k = 0; k < times.length; k++) {
          x[2 * k] = x[2 * k + 1] = times[k] + (isSamples ? 0 : step / 2);
          const rises = !(lows[k] < lows[k - 1]);
          [y[2 * k], y[2 * k + 1]] = rises ? [lows[k], highs[k]] : [highs[k], lows[k]];
          if (!Number.isFinite(lows[k] + highs[k])) continue;
          low = Math.min(low, lows[k]);
          high = Math.max(high, highs[k]);
          if (isSparse || [-2, 2].every((apart) => !Number.isFinite(lows[k + apart]))) { // too short for a line
            alone.x.push(x[2 * k]);
            alone.y.push(highs[k]);
          }
        }
        line.data = { x, y };
        if (alone.x.length || dots.data.x.length) dots.data = alone;
      });
    }
    if (!(low <= high)) [low, high] = [0, 1];
    const room = 0.08 * (high - low) || 0.1 * Math.abs(high) || 1;
    [low, high] = [low - room, high + room];
    this.plot.y_range.setv({ start: low, end: high });
    let labelled = -Infinity;
    fill(this.levels, levels.toSorted((a, b) => b.value - a.value).map(({ name, value }) => {
      const share = (high - value) / (high - low), px = share * this.levels.clientHeight;
      const hasRoom = px - labelled > 11;
      if (hasRoom) labelled = px < 9 ? px + 11 : px;
      return el(`div.level.${px < 9 ? "high" : ""}`, { style: { top: `${100 * share}%` } },
        hasRoom && el("span", {}, `${name} ${short(value)} ${this.signal.unit}`));
    }));
  }

  describe({ lows, highs, isSamples }, row) {
    if (Number.isNaN(lows[0][row])) return "not computed";
    const text = (value) => short(value, lows.length > 1 && !isSamples ? 2 : 4);
    const texts = lows.map((own, c) => [...new Set([own[row], highs[c][row]].map(text))].join(" to "));
    return `${texts.join(", ")} ${this.signal.unit}`.trim();
  }
}

export class BandTrack extends Track {
  constructor(signal, remove) {
    super(signal, "bands", remove);
    this.element.append((this.lane = el("div.lane")));
  }

  /** A flag that holds anywhere in a pixel fills it, so that no single sample is lost. */
  valueAt({ lows, highs }, row) {
    const [low, high] = [lows[0][row], highs[0][row]];
    return this.signal.kind === "flag" || low === high || Number.isNaN(low) ? high : SEVERAL;
  }

  describe(data, row) {
    const value = this.valueAt(data, row);
    if (Number.isNaN(value)) return "not computed";
    if (this.signal.kind === "flag") return String(value > 0);
    return value === SEVERAL ? "several" : this.signal.labels[value] ?? "";
  }

  show(now, baseline) {
    Object.assign(this, { now, baseline });
    this.runs = [now, baseline].flatMap((data, isBaseline) => {
      const runs = [];
      data?.times.forEach((time, row) => {
        const value = this.valueAt(data, row);
        if (runs.at(-1)?.value === value) runs.at(-1).end = time + data.step;
        else runs.push({ start: time, end: time + data.step, value, isBaseline });
      });
      return runs.filter(({ value }) => (this.signal.kind === "flag" ? value > 0 : !Number.isNaN(value)));
    });
    if (this.span) this.move(this.span);
  }

  move(span) {
    this.span = span;
    const isFlag = this.signal.kind === "flag";
    fill(this.lane, (this.runs ?? []).map(({ start, end, value, isBaseline }) => {
      const background = isFlag ? "#3d86c0" : value === SEVERAL ? "#7a8696" : STATE_COLOURS[value % STATE_COLOURS.length];
      return el(`div.band.${isBaseline ? "baseline" : ""}`, { style: { ...placed(span, start, end), background } },
        !isFlag && !isBaseline && this.signal.labels[value]);
    }));
  }
}

/** Return the style that puts a time, or an interval, in a lane that shows `span`. */
export function placed([from, to], start, end) {
  const percent = (time) => Math.min(Math.max((100 * (time - from)) / (to - from), -0.2), 101);
  return { left: `${percent(start)}%`, ...(end === undefined ? {} : { width: `${percent(end) - percent(start)}%` }) };
}
