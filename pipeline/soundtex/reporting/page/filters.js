// The search box, and a card for each filter. selection.js says what a filter keeps.
"use strict";

const LISTED_CATEGORIES = 50;
const [HISTOGRAM_WIDTH, HISTOGRAM_HEIGHT, HISTOGRAM_BINS] = [216, 44, 36];
const cards = new Map(); // by column: its element, and the function that shows a filter in it

const filterOf = (column) => view.filters.find((filter) => filter.column === column.name) ?? {};

// Change some parts of a column's filter, and add the filter if there is none.
function setFilter(column, parts, gesture = null) {
  const old = filterOf(column);
  const filter = { column: column.name, ...old, ...parts };
  change(
    { filters: old.column ? view.filters.map((other) => (other === old ? filter : other)) : [...view.filters, filter] },
    gesture,
  );
}

function toggleValue(column, value) {
  const ticked = filterOf(column).values ?? [];
  setFilter(column, {
    values: ticked.includes(value) ? ticked.filter((other) => other !== value) : [...ticked, value],
  });
}

// A list to tick, of the commonest values that contain the text in the box above it.
function categoryCard(column) {
  const oninput = () => setFilter(column, { text: box.value || undefined }, "filter text");
  const box = element("input", {
    type: "search",
    placeholder: "contains…",
    "aria-label": `${column.name} contains`,
    oninput,
  });
  const list = element("div", { class: "choices" });
  const show = ({ values = [], text = "" }) => {
    const part = folded(text);
    const found = part ? column.commonest.filter((code) => column.foldedLabels[code].includes(part)) : column.commonest;
    const listed = new Map(
      d3.sort(found.slice(0, LISTED_CATEGORIES)).map((code) => [column.labels[code], column.counts[code]]),
    );
    if (column.missing) listed.set(null, column.missing);
    for (const value of values)
      if (!listed.has(value)) listed.set(value, column.counts[column.labels.indexOf(value)] ?? 0);
    const choices = [...listed].map(([value, number]) => {
      const tick = {
        type: "checkbox",
        checked: values.includes(value),
        "data-key": `${value}`,
        onchange: () => toggleValue(column, value),
      };
      return element(
        "label",
        { title: value },
        element("input", tick),
        element("bdi", {}, value ?? "no value"),
        element("small", {}, count(number)),
      );
    });
    const more = found.length - LISTED_CATEGORIES;
    refill(list, more > 0 ? [...choices, hint(`${count(more)} more: type to find them`)] : choices);
    box.value = text;
    box.hidden = column.labels.length <= 12 && !text && document.activeElement !== box;
  };
  return { parts: [box, list], show };
}

// A histogram to drag across, and a box for each end of the range.
function rangeCard(column) {
  const scale = column.scale().range([0, HISTOGRAM_WIDTH]).clamp(true);
  const { step } = column; // only dates have one
  const shown = (value) => (step ? Math.floor(value / step) * step : value);
  const bound = (end, value) => (step ? shown(value) + (end === "to" ? step - 1 : 0) : value); // a last day counts whole

  // An end that is dragged to the edge is left open. Any other is rounded to about a pixel.
  const dragged = (end, x) => {
    if (!(x > 0 && x < HISTOGRAM_WIDTH)) return undefined;
    const pixel = scale.invert(x) - scale.invert(x - 1);
    const digits = Math.min(Math.max(Math.ceil(-Math.log10(pixel)), 0), 100);
    return bound(end, rounded(Number(scale.invert(x)), digits));
  };
  const brush = d3.brushX().extent([
    [0, 0],
    [HISTOGRAM_WIDTH, HISTOGRAM_HEIGHT],
  ]);
  brush.on("end", ({ selection: pixels, sourceEvent }) => {
    if (sourceEvent) setFilter(column, { from: dragged("from", pixels?.[0]), to: dragged("to", pixels?.[1]) });
  });
  const chart = histogram(column);
  const brushed = d3.select(chart).append("g").call(brush);

  const kind = !step ? { type: "number", step: "any" } : { type: step === DAY_MS ? "date" : "datetime-local", step: 1 };
  const boxes = ["from", "to"].map((end) => {
    const onchange = ({ target }) =>
      setFilter(column, { [end]: target.value ? bound(end, target.valueAsNumber) : undefined }, "filter range");
    const placeholder = column.format(column.sorted.at(end === "to" ? -1 : 0));
    return element("input", { ...kind, placeholder, "aria-label": `${column.name} ${end}`, onchange });
  });
  const ways = { too: "Keep", "": "Leave out", only: "Keep only" };
  const missing = element(
    "select",
    {
      "aria-label": `Sounds with no ${column.name}`,
      hidden: !column.missing,
      onchange: () => setFilter(column, { missing: missing.value || undefined }),
    },
    ...Object.entries(ways).map(([value, verb]) =>
      element("option", { value }, `${verb} the ${count(column.missing)} with no value`),
    ),
  );

  const show = (filter) => {
    const ends = [filter.from, filter.to];
    boxes.forEach((box, i) => {
      const value = shown(ends[i] ?? NaN);
      if (!Object.is(box.valueAsNumber, value)) box.valueAsNumber = value; // never under one who is typing
    });
    const isOpen = ends.every((end) => end === undefined);
    brushed.call(
      brush.move,
      isOpen ? null : ends.map((end, i) => (end === undefined ? i * HISTOGRAM_WIDTH : scale(end) || 0)),
    );
    missing.value = filter.missing ?? "";
  };
  return { parts: [chart, element("div", { class: step ? "ends dates" : "ends" }, ...boxes), missing], show };
}

function histogram(column) {
  const bins = new Array(HISTOGRAM_BINS).fill(0);
  for (const place of column.places)
    if (place >= 0) bins[Math.min(Math.floor(place * HISTOGRAM_BINS), HISTOGRAM_BINS - 1)]++;
  const [step, tallest] = [HISTOGRAM_WIDTH / HISTOGRAM_BINS, d3.max(bins)];
  const bars = bins.map((number, i) => {
    const height = number && 1.5 + ((HISTOGRAM_HEIGHT - 4) * number) / tallest;
    return element("rect", { class: "bin", x: i * step, width: step - 1, y: HISTOGRAM_HEIGHT - height, height });
  });
  return element("svg", { viewBox: `0 0 ${HISTOGRAM_WIDTH} ${HISTOGRAM_HEIGHT}`, "aria-hidden": "true" }, ...bars);
}

function addCard(column) {
  const { parts, show } = (column.isCategorical ? categoryCard : rangeCard)(column);
  const onclick = () => {
    change({ filters: view.filters.filter((filter) => filter.column !== column.name) });
    byId("filter-column").focus();
  };
  const remove = element(
    "button",
    { class: "icon", "aria-label": `Remove the filter of ${column.name}`, onclick },
    "×",
  );
  const card = element(
    "div",
    { class: "card", role: "group", "aria-label": `Filter of ${column.name}` },
    element("h3", {}, element("bdi", {}, column.name), remove),
    column.meaning ? hint(column.meaning) : null,
    ...parts,
  );
  byId("filters").append(card);
  cards.set(column, { card, show });
}

watch(["filters"], () => {
  for (const [column, { card }] of cards) if (!filterOf(column).column && cards.delete(column)) card.remove();
  for (const filter of view.filters) {
    const column = columnNamed(filter.column);
    if (!cards.has(column)) addCard(column);
    cards.get(column).show(filter);
  }
});

// Arrow keys change a closed menu at each step, so then only Enter adds the filter.
{
  const menu = byId("filter-column");
  let stepping = false;
  const add = () => {
    const column = columnNamed(menu.value);
    menu.value = "";
    if (!column) return;
    setFilter(column, filterOf(column).column || column.isCategorical || !column.missing ? {} : { missing: "too" });
    cards.get(column).card.scrollIntoView({ block: "nearest" });
  };
  offerColumns(menu, () => true);
  menu.addEventListener("change", () => stepping || add());
  menu.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && menu.value) {
      event.preventDefault();
      add();
    }
    stepping = event.key !== "Enter";
    setTimeout(() => (stepping = false));
  });
}

watch(["search"], () => (byId("search").value = view.search));
byId("search").addEventListener("input", (event) => change({ search: event.target.value }, "search"));
byId("search").addEventListener(
  "keydown",
  (event) => event.key === "Enter" && !event.isComposing && stepThroughTable(1),
);
