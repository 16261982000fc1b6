// Elements, colours and the small charts. The user's text only ever enters as text nodes.
"use strict";

function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "circle", "line", "path", "text", "title"].includes(tag);
  const made = drawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

const SEQUENTIAL = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [240, 220, 40]];
const DIVERGING = [[33, 102, 172], [247, 247, 247], [178, 24, 43]];

function shade(stops, share) {
  const place = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const low = Math.min(Math.floor(place), stops.length - 2);
  return stops[low].map((part, i) => Math.round(part + (stops[low + 1][i] - part) * (place - low)));
}

function brief(value) {
  if (typeof value !== "number") return value ?? "";
  return String(Number.isInteger(value) ? value : Number(value.toPrecision(Math.abs(value) < 1000 ? 3 : 6)));
}

// A function from a value to its share of the way from the least to the greatest.
function scaleOf(values) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  return Object.assign((value) => (high > low ? (value - low) / (high - low) : 0.5), { low, high });
}

function lineChart(statistic, values) {
  const usable = (value) => value !== null && (!statistic.positive || value > 0);
  const warp = statistic.positive ? Math.log : Number;
  const scale = scaleOf([...values, ...statistic.noise].filter(usable).map(warp));
  const path = (line, attributes) => {
    const steps = line.map((value, i) => {
      if (!usable(value)) return "";
      const pen = i && usable(line[i - 1]) ? "L" : "M";
      return `${pen}${(100 * i) / Math.max(line.length - 1, 1)} ${95 - 90 * scale(warp(value))}`;
    });
    const common = { d: steps.join(""), fill: "none", "vector-effect": "non-scaling-stroke" };
    return element("path", { ...common, ...attributes });
  };
  const chart = element(
    "svg",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
    path(statistic.noise, { stroke: "#d6408b", "stroke-dasharray": "3 2" }),
    path(values, { stroke: "#1b5e9e", "stroke-width": 1.6 }),
  );
  const own = scaleOf(values.filter((value) => value !== null));
  return [chart, `${brief(own.low)} to ${brief(own.high)}`];
}

// The first axis goes up and the second across; any further ones give panels side by side.
function mapChart(statistic, { bytes, top }) {
  const data = atob(bytes);
  const [rows, columns] = statistic.shape;
  const panels = data.length / rows / columns;
  const canvas = element("canvas", { width: panels * (columns + 1) - 1, height: rows });
  const context = canvas.getContext("2d");
  const picture = context.createImageData(canvas.width, rows);
  for (let i = 0; i < data.length; i++) {
    const [panel, column, row] = [i % panels, Math.floor(i / panels) % columns, Math.floor(i / panels / columns)];
    const byte = data.charCodeAt(i);
    const colour = byte ? shade(statistic.positive ? SEQUENTIAL : DIVERGING, (byte - 1) / 254) : [190, 190, 190];
    picture.data.set([...colour, 255], 4 * ((rows - 1 - row) * canvas.width + panel * (columns + 1) + column));
  }
  context.putImageData(picture, 0, 0);
  const axes = statistic.axes.slice(1).map((axis) => `${axis.name} ${brief(axis.from)} to ${brief(axis.to)}`);
  return [canvas, `${statistic.positive ? "0 to " : "±"}${top}; ${axes.join("; ")}`];
}

function statisticChart(statistic, drawable) {
  const [chart, range] = drawable.values ? lineChart(statistic, drawable.values) : mapChart(statistic, drawable);
  const caption = element("figcaption", {}, element("b", {}, statistic.name), ` ${range}`);
  const wide = statistic.shape.length > 2 && statistic.shape[1] > 10;
  return element("figure", { title: statistic.description, class: wide ? "wide" : "" }, chart, caption);
}
