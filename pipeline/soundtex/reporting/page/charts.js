// The small charts of one sound's statistics, from what details.py packed.
"use strict";

const heatColours = (interpolate) => d3.quantize(interpolate, 255).map((colour) => d3.rgb(colour));
const POSITIVE_COLOURS = heatColours(d3.interpolateViridis);
const SIGNED_COLOURS = heatColours(d3.interpolateRdBu).reverse();
const BLANK = d3.rgb("#dde1e7");

const twoDigits = (value) => d3.format(value && Math.abs(value) < 1e-3 ? ".1~e" : ".2~r")(value);

// Each returns the chart, and the range of its values in words.
function lineChart(statistic, { line }) {
  const [values, noise] = [line, statistic.noise].map((packed) => unpack(packed, Float32Array));
  const isDrawn = (value) => Number.isFinite(value) && (!statistic.positive || value > 0);
  const y = (statistic.positive ? d3.scaleLog : d3.scaleLinear)(
    d3.extent([...values, ...noise].filter(isDrawn)),
    [92, 8],
  );
  const path = d3.line((_, i) => (100 * i) / Math.max(values.length - 1, 1), y).defined(isDrawn);
  const lines = [element("path", { class: "noise", d: path(noise) }), element("path", { d: path(values) })];
  const range = d3.extent(values).map((end) => (end === undefined ? "none" : twoDigits(end)));
  return [element("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, ...lines), range.join(" to ")];
}

// The first axis goes up and the second across; any further ones give panels side by side.
function heatMap(statistic, { bytes, top }) {
  const [given, imposed] = [unpack(bytes, Uint8Array), unpack(statistic.imposed, Uint8Array)];
  let next = 0;
  const levels = given.length === imposed.length ? given : imposed.map((isImposed) => (isImposed ? given[next++] : 0));
  const [rows, across] = statistic.shape;
  const panels = levels.length / rows / across;
  const canvas = element("canvas", { width: panels * (across + 1) - 1, height: rows });
  const picture = new ImageData(canvas.width, rows);
  levels.forEach((level, i) => {
    const [panel, column, row] = [i % panels, Math.floor(i / panels) % across, Math.floor(i / panels / across)];
    const { r, g, b } = (statistic.positive ? POSITIVE_COLOURS : SIGNED_COLOURS)[level - 1] ?? BLANK;
    picture.data.set([r, g, b, 255], 4 * ((rows - 1 - row) * canvas.width + panel * (across + 1) + column));
  });
  canvas.getContext("2d").putImageData(picture, 0, 0);
  const axis = ({ name, from, to, units }, i) =>
    `${i ? "Panels" : "Across"}: ${units ? "" : name} ${brief(from)} to ${brief(to)} ${units ?? ""}`.trim();
  const range = statistic.positive ? `0 to ${top}` : `\u2212${top} (blue) to ${top} (red)`;
  return [canvas, [range, ...statistic.axes.slice(1).map(axis)].join(". ")];
}

function statisticChart(statistic, packed) {
  const [chart, range] = (packed.line ? lineChart : heatMap)(statistic, packed);
  d3.select(chart).attr("role", "img").attr("aria-label", statistic.description);
  const caption = element("figcaption", {}, element("b", {}, statistic.name), ` ${statistic.description}`);
  const [rows, across = rows, panels] = statistic.shape;
  return element("figure", { class: (across !== rows || panels > 1) && "wide" }, caption, chart, hint(range));
}
