// Charts on a shared axis of time, with the usual range, the limits, the incidents and the changes.

import { colour, concerns, drawAnalysed, drawChanges, drawGuides, guidesOf } from "./marks.js";
import { byId, counted, element, figure, moment } from "./words.js";

const PANELS = {
  mean: { title: "Level", about: (unit) => `mean${unit}` },
  variance: {
    title: "Noise",
    about: (unit) => `standard deviation${unit}`,
    shown: (value) => Math.sqrt(Math.max(value, 0)),
  },
  frequency: { title: "Rhythm", about: () => "turns a reading" },
  shape: { title: "Shape", about: (unit, chart) => chart.shape_feature.replace("_", " ") },
  analysed: { title: "Changes", about: () => "in the time that was analysed" },
};
const HEIGHTS = { 1: 300, 2: 200, 3: 140, 4: 120, many: 110 };
const AXIS = { height: 42, letter: 7, margin: 12, font: "11px Inter, system-ui, sans-serif" };
const GAP_LENGTHS = 2; // a pause longer than this many of its points breaks a line
const NEAR_PIXELS = 6;
const NEAR_RANGES = 4;
// For each length of tick: its label, and what to add when the year, month, day, hour, minute or second turns.
const TICKS = [
  [28 * 86400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{MMM} {D}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{MMM} {D}, {YYYY}", null, "\n{MMM} {D}", null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", "\n{MMM} {D}, {YYYY}", null, "\n{MMM} {D}", null, null, null, 1],
  [0.001, "{ss}.{fff}", "\n{HH}:{mm}", null, null, null, "\n{HH}:{mm}", null, 1],
];

const about = (name, sensor, chart) => PANELS[name].about(sensor.unit && `, ${sensor.unit}`, chart);

// The server has thinned the blocks. Each run of them gets a point at its end, and a null if another follows.
function columnsOf(chart, name) {
  const columns = [[], [], [], []];
  const add = (...values) => values.forEach((value, at) => columns[at].push(value));
  const { shown = (value) => value } = PANELS[name];
  const parts = ["average", "least", "greatest"].map((part) => chart.summaries[name]?.[part] ?? []);
  chart.first_times?.forEach((first, at) => {
    const values = parts.map((part) => (part[at] == null ? null : shown(part[at])));
    const next = chart.first_times[at + 1];
    const last = Math.min(chart.last_times[at], next ?? Infinity);
    add(first, ...values);
    if (next !== undefined && next - last <= GAP_LENGTHS * Math.max(last - first, (chart.until - chart.since) / 1000))
      return;
    add(last, ...values);
    if (next !== undefined) add((last + next) / 2, null, null, null);
  });
  return name === "analysed" ? [[chart.since, chart.until], ...Array(3).fill([null, null])] : columns;
}

export class Charts {
  #box = byId("charts");
  #plots = [];
  #panels = [];
  #layout = "";
  #axisWidth = 0;
  #onZoom;

  constructor(onZoom) {
    this.#onZoom = onZoom;
    new ResizeObserver(() => requestAnimationFrame(() => this.#resize())).observe(this.#box);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.#plots.forEach((plot) => plot.redraw(false, true));
  }

  get points() {
    return Math.max(200, Math.min(1500, Math.round(this.#box.clientWidth / 2)));
  }

  // One sensor gets a panel for each statistic. Several get one each, of the given statistic.
  show(sensors, statistic, incidents, unshown) {
    const panels = sensors.flatMap(({ sensor, chart }) => {
      const isWanted = (name) => (sensor.result === "curve" ? sensor.statistics.includes(name) : name === "analysed");
      const hasData = (name) => (name === "analysed" ? chart.analysed.length : name in chart.summaries);
      const names = chart.extent ? Object.keys(PANELS).filter((name) => isWanted(name) || hasData(name)) : [];
      const spans = incidents.filter((incident) => incident.live && incident.streams.includes(sensor.name));
      const chosen = statistic ? (names.includes(statistic) ? [statistic] : names.slice(0, 1)) : names;
      return chosen.map((name) => ({ name, sensor, chart, spans, isOneOfMany: Boolean(statistic) }));
    });
    const isSame = ({ name, chart, spans }, at) =>
      name === this.#panels[at].name &&
      chart === this.#panels[at].chart &&
      JSON.stringify(spans) === JSON.stringify(this.#panels[at].spans);
    const isOld = panels.length === this.#panels.length && panels.every(isSame);
    byId("no-chart").hidden = panels.length > 0;
    byId("tools").hidden = !panels.length;
    if (isOld) return;
    this.#panels = panels;
    const columns = panels.map(({ chart, name }) => columnsOf(chart, name));
    // One width for all, so that a moment stands at one place in every chart.
    this.#axisWidth = AXIS.margin + AXIS.letter * Math.max(3, ...columns.map(longestLabel));
    const layout = JSON.stringify(
      panels.map(({ name, sensor, chart, isOneOfMany }) => [
        name,
        sensor.name,
        about(name, sensor, chart),
        isOneOfMany,
      ]),
    );
    if (layout !== this.#layout) this.#build();
    this.#layout = layout;
    this.#plots.forEach((plot, at) => plot.setData(columns[at]));
    byId("chart-note").textContent = panels.length ? this.#note(unshown) : "";
  }

  #note(unshown) {
    const charts = [...new Set(this.#panels.map(({ chart }) => chart))];
    const blocks = charts.reduce((sum, chart) => sum + chart.blocks, 0);
    const isThinned = charts.some((chart) => chart.blocks > chart.first_times.length);
    return [
      this.#panels.every(({ name }) => name === "analysed")
        ? "With the result index, only the place of a change is decrypted."
        : `${counted(blocks, "block")}${isThinned ? "; the pale band runs from the least to the greatest" : ""}.`,
      this.#panels.some(({ chart, name }) => chart.usual[name])
        ? "Green is the usual range, and orange an incident."
        : "",
      ...this.#panels
        .filter((panel) => guidesOf(panel).limits.length)
        .slice(0, 1)
        .map(() => "A dashed red line is a limit."),
      charts.some((chart) => chart.more_changes) ? "Only the last changes are marked." : "",
      unshown > 0 ? `Choose one of the other ${counted(unshown, "sensor")} above.` : "",
      matchMedia("(pointer: coarse)").matches ? "" : "Drag to zoom; double-click to see all.",
    ].join(" ");
  }

  #build() {
    this.#plots.forEach((plot) => plot.destroy());
    this.#box.replaceChildren();
    this.#plots = this.#panels.map(({ name, sensor, chart, isOneOfMany }, at, panels) => {
      const title = isOneOfMany ? sensor.name.slice(sensor.name.indexOf("/") + 1) : PANELS[name].title;
      const caption = element("span", "faint", about(name, sensor, chart));
      const readout = element("output", "");
      const panel = element("figure", "", element("figcaption", "", element("b", "", title), caption, readout));
      this.#box.append(panel);
      const isLast = at === panels.length - 1;
      const height = (name === "analysed" ? 70 : (HEIGHTS[panels.length] ?? HEIGHTS.many)) + (isLast ? AXIS.height : 0);
      return new uPlot(
        this.#options(() => this.#panels[at], height, isLast, readout),
        [[], [], [], []],
        panel,
      );
    });
  }

  #options(panel, height, isLast, readout) {
    const { name } = panel();
    const axis = { font: AXIS.font, stroke: () => colour("faint"), ticks: { show: false } };
    const grid = { stroke: () => colour("line"), width: 1 };
    const line = { paths: uPlot.paths.stepped({ align: 1 }), points: { show: false } };
    const labels = (plot, values, at, space, step) => values.map((value) => figure(value, step));
    return {
      width: this.#box.clientWidth,
      height,
      padding: [8, 14, isLast ? 0 : 6, 0],
      legend: { show: false },
      scales: {
        x: { range: () => [panel().chart.since, panel().chart.until] },
        y: { range: (plot, least, greatest) => rangeWithGuides(panel(), least, greatest) },
      },
      axes: [
        { ...axis, grid, size: isLast ? AXIS.height : 0, space: 80, values: isLast ? TICKS : () => [] },
        {
          ...axis,
          grid,
          size: () => this.#axisWidth,
          space: 22,
          ...(name === "analysed" ? { splits: () => [] } : { values: labels }),
        },
      ],
      series: [{}, { ...line, stroke: () => colour(name), width: 1.5 }, { ...line, width: 0 }, { ...line, width: 0 }],
      bands: [{ series: [3, 2], fill: () => `${colour(name)}38` }],
      cursor: {
        y: false,
        points: { show: false },
        drag: { setScale: false, dist: 4 },
        sync: { key: "stream", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
        bind: { dblclick: () => () => this.#onZoom(null) },
      },
      hooks: {
        drawAxes: [(plot) => (name === "analysed" ? drawAnalysed : drawGuides)(plot, panel())],
        draw: [(plot) => drawChanges(plot, panel())],
        setCursor: [(plot) => (readout.textContent = this.#under(plot, panel()))],
        setSelect: [(plot) => this.#zoomToSelection(plot)],
      },
    };
  }

  #resize() {
    const width = this.#box.clientWidth;
    this.#plots.forEach((plot) => width && plot.width !== width && plot.setSize({ width, height: plot.height }));
  }

  #zoomToSelection(plot) {
    const { left, width } = plot.select;
    if (width > 0) this.#onZoom([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
    plot.setSelect({ width: 0, height: 0 }, false);
  }

  #under(plot, { name, chart }) {
    const { left } = plot.cursor;
    if (!(left >= 0)) return "";
    const time = plot.posToVal(left, "x");
    const change = chart.changes.find((each) => Math.abs(plot.valToPos(each.time, "x") - left) < NEAR_PIXELS);
    if (change && concerns(change, name)) return `${moment(change.time)} · ${change.text}`;
    const value = plot.data[1][plot.data[0].findLastIndex((first) => first <= time)];
    const { min, max } = plot.scales.y;
    return value == null ? moment(time) : `${moment(time)} · ${figure(value, (max - min) / 20)}`;
  }
}

// A limit that is far away would flatten the line.
function rangeWithGuides(panel, least, greatest) {
  if (least == null) return paddedRange(least, greatest);
  const { usual, limits } = guidesOf(panel);
  const [low, high] = [Math.min(least, ...usual), Math.max(greatest, ...usual)];
  const near = limits.filter((limit) => Math.max(limit - high, low - limit) <= NEAR_RANGES * (high - low));
  return paddedRange(Math.min(low, ...near), Math.max(high, ...near));
}

function paddedRange(least, greatest) {
  if (least == null) return [0, 1];
  const margin = Math.max((greatest - least) * 0.1, Math.abs(greatest) * (greatest > least ? 1e-9 : 0.01)) || 1;
  return [least - margin, greatest + margin];
}

function longestLabel([, , least, greatest]) {
  const values = [...least, ...greatest].filter((value) => value !== null);
  if (!values.length) return 0;
  const [low, high] = paddedRange(Math.min(...values), Math.max(...values));
  return Math.max(...[low, (low + high) / 2, high].map((value) => figure(value, (high - low) / 5).length));
}
