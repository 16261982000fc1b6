// The colour of each sound, and the legend.
"use strict";

const CATEGORY_COLOURS = `
  #3b6fd4 #f28e2b #2fa66a #e0475b #9a62d6 #19b5c9 #e8c020 #f07ab8 #96603c #8fbf2f
  #233a85 #a11d4b #0d6b62 #8ab8f5 #c44e00 #5b2a86 #6b7215 #ffab91 #7fd9b5 #4a5568`.match(/#\w+/g);
const RARE_COLOURS = d3.range(60).map((i) => d3.hcl(i * 137.5, 28, 72 + 4 * (i % 3)).formatHex());
const NO_VALUE_COLOUR = "#b4bac4";
const RAMP = d3.quantize((share) => d3.interpolateViridis(0.95 * share), 128);

// A sound's colour is `palette[shades[row]]`. Categories also have `named`, the codes in the legend.
let colouring;
const colourOf = (row) => colouring.palette[colouring.shades[row]];

// The commonest categories get strong colours, and the rest share pale ones.
function colourCategories({ codes, labels, commonest }) {
  const named = d3.sort(commonest.slice(0, CATEGORY_COLOURS.length));
  const shadeOf = Uint8Array.from(labels, (_, code) => 1 + CATEGORY_COLOURS.length + (code % RARE_COLOURS.length));
  named.forEach((code, i) => (shadeOf[code] = 1 + i));
  const shades = new Uint8Array(SOUNDS).map((_, row) => (codes[row] < 0 ? 0 : shadeOf[codes[row]]));
  return { palette: [NO_VALUE_COLOUR, ...CATEGORY_COLOURS, ...RARE_COLOURS], shades, named };
}

// The ramp leaves out a hundredth at each end, so that one wild value does not flatten it.
function colourNumbers(column) {
  const scale = column.scale(0.01).range([1, RAMP.length]).clamp(true);
  const shades = new Uint8Array(SOUNDS).map((_, row) => (column.has(row) ? Math.round(scale(column.numbers[row])) : 0));
  return { palette: [NO_VALUE_COLOUR, ...RAMP], shades, scale, ends: scale.domain().map(Number) };
}

// A colour wheel laid over the default map, so that similar sounds have similar colours anywhere.
function colourPlaces() {
  const [steps, xs, ys] = [15, columnNamed(DEFAULTS.x).places, columnNamed(DEFAULTS.y).places];
  const wheel = d3.range(steps).map((step) => (2 * step) / (steps - 1) - 1);
  const palette = d3.cross(wheel, wheel, (x, y) => d3.lab(60 + 9 * y, 55 * x, 55 * y).formatHex());
  const step = (place) => Math.round(place * (steps - 1));
  return { palette, shades: new Uint8Array(SOUNDS).map((_, row) => step(xs[row]) * steps + step(ys[row])) };
}

// Each entry says how many of its sounds are selected, unless all are.
function categoryLegend(column) {
  const ticked = filterOf(column).values ?? [];
  const [{ codes, labels, counts }, selected] = [column, new Uint32Array(column.labels.length + 1)];
  for (let row = 0; row < SOUNDS; row++) selected[codes[row] < 0 ? labels.length : codes[row]] += selection.selected[row];
  const isAll = selection.selected.every(Boolean);
  const entry = (value, colour, code) =>
    element(
      "button",
      {
        "aria-pressed": `${ticked.includes(value)}`,
        "data-key": `${value}`,
        title: value,
        onclick: () => toggleValue(column, value),
      },
      swatch(colour),
      element("bdi", {}, value ?? "no value"),
      element("small", {}, isAll ? null : element("b", {}, `${count(selected[code])}/`), count(counts[code])),
    );
  const entries = colouring.named.map((code, i) => entry(labels[code], CATEGORY_COLOURS[i], code));
  const others = labels.length - entries.length;
  if (column.missing) entries.push(entry(null, NO_VALUE_COLOUR, labels.length));
  return others ? [...entries, hint(`${count(others)} more, in pale colours`)] : entries;
}

function rampLegend(column) {
  const [low, high] = colouring.ends.map((end) => column.format(end));
  const ends = [low, column.isLogarithmic ? "log scale" : "", high].map((text) => element("span", {}, text));
  const bar = element("i", { style: { background: `linear-gradient(to right, ${RAMP})` } });
  const missing = element("p", { class: "hint" }, swatch(NO_VALUE_COLOUR), ` no value: ${count(column.missing)}`);
  return [element("div", { class: "ramp" }, bar, ...ends), ...(column.missing ? [missing] : [])];
}

watch(["colour"], () => {
  const column = columnNamed(view.colour);
  colouring = !column ? colourPlaces() : column.isCategorical ? colourCategories(column) : colourNumbers(column);
  byId("colour").value = view.colour;
});

watch(["colour", ...SELECTING], () => {
  const column = columnNamed(view.colour);
  const legend = column?.isCategorical ? categoryLegend : rampLegend;
  refill(byId("legend"), column ? legend(column) : [hint("Similar sounds have similar colours.")]);
  if (column?.meaning) byId("legend").append(hint(column.meaning));
});

byId("colour").append(element("option", { value: "" }, "texture"));
offerColumns(byId("colour"), () => true);
byId("colour").addEventListener("change", (event) => change({ colour: event.target.value }));
