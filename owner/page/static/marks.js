// What is drawn behind a chart's line, and over it.

import { secondsOf } from "./words.js";

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const concerns = (change, name) => name === "analysed" || change.moved.includes(name);

// In the units that are shown. Limits are on the level.
export function guidesOf({ name, chart }) {
  const usual = (chart.usual[name] ?? []).map((end) => (name === "variance" ? Math.sqrt(Math.max(end, 0)) : end));
  return { usual, limits: name === "mean" ? chart.limits : [] };
}

export function drawGuides(plot, panel) {
  const { left, top, width, height } = plot.bbox;
  const { usual, limits } = guidesOf(panel);
  const y = (value) => plot.valToPos(value, "y", true);
  within(plot, (context, x) => {
    context.fillStyle = `${colour("good")}24`;
    if (usual.length) context.fillRect(left, y(usual[1]), width, Math.max(1, y(usual[0]) - y(usual[1])));
    context.fillStyle = `${colour("change")}1f`;
    for (const { began, ended } of panel.spans.filter((incident) => incident.label !== "normal")) {
      const [from, to] = [x(secondsOf(began)), ended ? x(secondsOf(ended)) : left + width];
      context.fillRect(from, top, to - from, height);
    }
    context.strokeStyle = colour("bad");
    context.lineWidth = 2 * Math.ceil(uPlot.pxRatio / 2);
    context.setLineDash([6 * uPlot.pxRatio, 4 * uPlot.pxRatio]);
    for (const limit of limits) context.stroke(new Path2D(`M${left} ${Math.round(y(limit))}h${width}`));
  });
}

export function drawAnalysed(plot, { chart }) {
  const { top, height } = plot.bbox;
  within(plot, (context, x) => {
    context.beginPath();
    for (const [first, last] of chart.analysed) {
      context.rect(x(first), top + height * 0.35, Math.max(1, x(last) - x(first)), height * 0.3);
    }
    context.fillStyle = `${colour("accent")}66`;
    context.fill();
  });
}

// A change is bold in the charts of the statistics that it moved, and dashed if a look-back found it.
export function drawChanges(plot, { name, chart }) {
  const { top, height } = plot.bbox;
  const [pixel, ink] = [uPlot.pxRatio, colour("change")];
  within(plot, (context, x) => {
    context.fillStyle = context.strokeStyle = ink;
    for (const change of chart.changes ?? []) {
      const [isBold, at] = [concerns(change, name), Math.round(x(change.time))];
      context.globalAlpha = isBold ? 0.16 : 0;
      context.fillRect(x(change.earliest), top, x(change.latest) - x(change.earliest), height);
      context.globalAlpha = isBold ? 1 : 0.35;
      context.lineWidth = (isBold ? 1.5 : 1) * pixel;
      context.setLineDash(change.look_back ? [4 * pixel, 4 * pixel] : []);
      context.stroke(new Path2D(`M${at} ${top}v${height}`));
      if (isBold) context.fill(new Path2D(`M${at - 5 * pixel} ${top}h${10 * pixel}L${at} ${top + 7 * pixel}z`));
    }
  });
}

function within(plot, draw) {
  const { ctx: context, bbox } = plot;
  context.save();
  context.beginPath();
  context.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  context.clip();
  draw(context, (time) => plot.valToPos(time, "x", true));
  context.restore();
}
