// The map of the sounds: where each one lies, and its colour.
"use strict";

const PALETTE = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf",
  "#bcbd22", "#393b79", "#f7b6d2", "#98df8a", "#ffbb78", "#9edae5", "#ad494a", "#637939"];
const GREY = "#b8bec8";

class Atlas {
  constructor(corpus, svg, legend, onChoose) {
    Object.assign(this, { corpus, legend });
    const radius = corpus.ids.length > 800 ? 3.5 : 5.5;
    this.points = corpus.ids.map((id, row) => {
      const point = element("circle", { r: radius }, element("title", {}, id));
      point.addEventListener("click", () => onChoose(row));
      return point;
    });
    this.across = element("text", { x: 370, y: 472, "text-anchor": "middle" });
    this.up = element("text", { transform: "translate(16 230) rotate(-90)", "text-anchor": "middle" });
    svg.append(this.across, this.up, ...this.points);
  }

  name(component) {
    return `component ${component + 1} (${(100 * this.corpus.shares[component]).toFixed(1)} %)`;
  }

  place(across, up) {
    const [xs, ys] = [this.corpus.scores[across], this.corpus.scores[up]];
    const [x, y] = [scaleOf(xs), scaleOf(ys)];
    this.points.forEach((point, row) => {
      point.setAttribute("cx", 36 + 668 * x(xs[row]));
      point.setAttribute("cy", 446 - 430 * y(ys[row]));
    });
    this.across.textContent = this.name(across);
    this.up.textContent = this.name(up);
  }

  colour(column) {
    const present = column.values.filter((value) => value !== null);
    const counts = new Map();
    for (const value of present) counts.set(value, (counts.get(value) ?? 0) + 1);
    const continuous = column.numeric && (counts.size > 12 || !present.every(Number.isInteger));
    const [colourOf, key] = continuous ? this.ramp(present) : this.categories(counts);
    this.points.forEach((point, row) => {
      const value = column.values[row];
      point.setAttribute("fill", value === null ? GREY : colourOf(value));
    });
    if (present.length < column.values.length) key.push(this.swatch(GREY, "no value"));
    this.legend.replaceChildren(...key);
  }

  ramp(values) {
    const range = scaleOf(values);
    const logarithmic = range.low > 0 && range.high > 20 * range.low;
    const warp = logarithmic ? Math.log : Number;
    const scale = scaleOf(values.map(warp));
    const bar = element("i", { class: "ramp" });
    bar.style.background = `linear-gradient(to right, ${SEQUENTIAL.map((stop) => `rgb(${stop})`)})`;
    const key = [element("span", {}, brief(range.low)), bar, brief(range.high) + (logarithmic ? " (log scale)" : "")];
    return [(value) => `rgb(${shade(SEQUENTIAL, scale(warp(value)))})`, key];
  }

  categories(counts) {
    const commonest = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a)).slice(0, PALETTE.length);
    commonest.sort((a, b) => String(a).localeCompare(String(b), "en", { numeric: true }));
    const colours = new Map(commonest.map((value, i) => [value, PALETTE[i]]));
    const key = commonest.map((value) => this.swatch(colours.get(value), String(value).slice(0, 60)));
    if (counts.size > colours.size) key.push(this.swatch(GREY, `${counts.size - colours.size} others`));
    return [(value) => colours.get(value) ?? GREY, key];
  }

  swatch(colour, text) {
    const dot = element("i");
    dot.style.background = colour;
    return element("span", {}, dot, text);
  }

  mark(name, isMarked) {
    this.points.forEach((point, row) => point.classList.toggle(name, isMarked(row)));
  }
}
