// The map: zooming and panning, what is drawn over the dots, and pointing at one.
//
// A *place* runs from 0 to 1 along an axis's column. At a zoom of 1, places fill the map but for its margins.
"use strict";

const MARGINS = { left: 36, right: 36, top: 52, bottom: 52 };
const MOST_ZOOM = 4000;

const map = {
  node: byId("map"),
  width: 1,
  height: 1,
  xs: new Float32Array(SOUNDS), // each sound's position in pixels, as last drawn
  ys: new Float32Array(SOUNDS),
  radius: 1,
  inView: [], // the rows that can be pointed at
  neighbours: [], // of the chosen sound
  transformAtStart: null, // of a gesture
  isSyncing: false, // true while D3's zoom and `view.zoom` are made to agree
};
// Dots are drawn in a fixed random order, so that the last label does not cover the others.
const drawingOrder = Uint32Array.from(d3.shuffler(d3.randomLcg(0))(d3.range(SOUNDS)));

// The scales from places to pixels, across and up.
function mapScales(transform = d3.zoomTransform(map.node)) {
  return [
    d3.scaleLinear([MARGINS.left, map.width - MARGINS.right].map((x) => transform.applyX(x))),
    d3.scaleLinear([map.height - MARGINS.bottom, MARGINS.top].map((y) => transform.applyY(y))),
  ];
}

const drawMap = oncePerFrame(() => {
  if (view.tab !== "atlas") return;
  const { xs, ys, width, height } = map;
  const [across, up] = [columnNamed(view.x).places, columnNamed(view.y).places];
  const [[left, right], [bottom, top]] = mapScales().map((scale) => scale.range());
  const [filteredOut, outsideLasso, selected] = [[], [], []];
  for (let i = 0; i < SOUNDS; i++) {
    const row = drawingOrder[i];
    const x = (xs[row] = left + across[row] * (right - left));
    const y = (ys[row] = bottom + up[row] * (top - bottom));
    if (!(x >= 0 && x <= width && y >= 0 && y <= height)) continue;
    (selection.selected[row] ? selected : selection.matching[row] ? outsideLasso : filteredOut).push(row);
  }
  map.inView = selected.concat(outsideLasso);
  const crowd = map.inView.length;
  const radiusAmong = (dots) => Math.max(1, Math.min(7, 0.26 * ((width * height) / (dots + 1)) ** 0.42));
  map.radius = radiusAmong(crowd);
  const layers = [
    { rows: filteredOut, radius: radiusAmong(crowd + filteredOut.length), opacity: 0.6, colour: "#e3e6eb" },
    { rows: outsideLasso, radius: map.radius, opacity: crowd > MOST_CIRCLES ? 0.08 : 0.25 },
    { rows: selected, radius: map.radius, opacity: crowd > MOST_CIRCLES ? 0.75 : 0.92 },
  ];
  drawDots(byId("dots"), width, height, layers, xs, ys);
  drawAxes();
  drawNames(selected);
  drawChosen();
  drawLassos();
  byId("crosshair").setAttribute("d", `M${width / 2 - 9} ${height / 2}h18m-9 -9v18`);
});

// t-SNE's coordinates mean nothing, so the similarity map has no ticks.
function drawAxes() {
  const [across, up] = mapScales();
  const axes = [
    ["x", across, [MARGINS.left, map.width - MARGINS.right], d3.axisTop, `translate(0 ${map.height})`],
    ["y", up, [map.height - MARGINS.bottom, MARGINS.top], d3.axisRight, null],
  ];
  for (const [name, toPixels, ends, makeAxis, transform] of axes) {
    const [column, group] = [columnNamed(view[name]), d3.select(`#${name}-axis`)];
    const scale = column.scale();
    scale.domain(ends.map((pixel) => scale.invert(toPixels.invert(pixel)))).range(ends);
    const ticks = column.role?.startsWith("map_") ? 0 : Math.abs(ends[1] - ends[0]) / 90;
    group.attr("transform", transform).call(makeAxis(scale).ticks(ticks, column.isLogarithmic ? "~g" : null));
  }
}

// Ring the chosen sound, and join it to its neighbours.
function drawChosen() {
  const isPlaced = (row) => row >= 0 && !Number.isNaN(map.xs[row] + map.ys[row]);
  const at = (row) => `${map.xs[row]} ${map.ys[row]}`;
  const ring = (row, name, r) =>
    element("circle", { class: name, cx: map.xs[row], cy: map.ys[row], r, fill: colourOf(row) });
  const { chosen } = selection;
  const near = isPlaced(chosen) ? map.neighbours.filter(isPlaced) : [];
  const radius = Math.max(map.radius, 3.5);
  byId("links").setAttribute("d", near.map((row) => `M${at(chosen)}L${at(row)}`).join(""));
  byId("rings").replaceChildren(
    ...near.map((row) => ring(row, "near", radius)),
    ...(isPlaced(chosen) ? [ring(chosen, "chosen", radius + 3)] : []),
  );
}

function describeAxes() {
  const [x, y] = [columnNamed(view.x), columnNamed(view.y)];
  const name = (column) => column.name + (column.share ? ` (${d3.format(".1%")(column.share)})` : "");
  const unplaced = d3.sum(x.places, (place, row) => Number.isNaN(place + y.places[row]));
  const axes =
    x === roles.map_x && y === roles.map_y ? "Similar sounds lie together. Pick one to hear it" : `→ ${name(x)} \u2003↑ ${name(y)}`;
  byId("caption").textContent = axes + (unplaced ? ` \u2003${count(unplaced)} with no value are not drawn` : "");
}

// The row nearest to a point, within so many pixels, or -1.
function soundAt([x, y], reach) {
  let [nearest, least] = [-1, reach ** 2];
  for (const row of map.inView) {
    const squared = (map.xs[row] - x) ** 2 + (map.ys[row] - y) ** 2;
    if (squared < least) [nearest, least] = [row, squared];
  }
  return nearest;
}

// Ring a sound and, given a pointer's event, name it there. -1 ends that.
function hover(row, event = null) {
  const [tooltip, column] = [byId("tooltip"), columnNamed(view.colour)];
  const isPlaced = row >= 0 && !Number.isNaN(map.xs[row] + map.ys[row]);
  d3.select("#hover-ring")
    .attr("r", isPlaced ? map.radius + 3 : 0)
    .attr("cx", map.xs[row] || 0)
    .attr("cy", map.ys[row] || 0);
  tooltip.hidden = row < 0 || !event || event.pointerType === "touch";
  if (tooltip.hidden) return;
  const value = column?.has(row) && element("small", {}, `${column.name}: ${shortened(column.text(row), 80)}`);
  tooltip.replaceChildren(element("div", {}, element("bdi", {}, shortened(idOf(row), 120)), value ?? null));
  tooltip.style.left = `${Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 8)}px`;
  tooltip.style.top = `${event.clientY + 14}px`;
}

const zoom = d3
  .zoom()
  .scaleExtent([1, MOST_ZOOM])
  .clickDistance(4)
  .extent(() => [
    [0, 0],
    [map.width, map.height],
  ]);
zoom.filter((event) => event.type === "wheel" || !(event.button || startsLasso(event)));
zoom.on("zoom", () => {
  hover(-1);
  drawMap();
});
zoom.on("start", ({ transform }) => (map.transformAtStart = transform));
zoom.on("end", ({ transform }) => {
  if (transform === map.transformAtStart) return; // a click
  const [across, up] = mapScales(transform);
  syncing(() =>
    change(
      { zoom: [across.invert(map.width / 2), up.invert(map.height / 2), transform.k].map((value) => rounded(value)) },
      "zoom",
    ),
  );
});

function syncing(action) {
  if (map.isSyncing) return;
  map.isSyncing = true;
  try {
    action();
  } finally {
    map.isSyncing = false;
  }
}

// Measure the map, and give D3 the zoom that the view has.
function restoreZoom() {
  if (view.tab !== "atlas") return;
  const [width, height] = [(map.width = map.node.clientWidth), (map.height = map.node.clientHeight)];
  const [[x, y, k], [across, up]] = [view.zoom, mapScales(d3.zoomIdentity)];
  const transform = d3.zoomIdentity
    .translate(width / 2, height / 2)
    .scale(Math.min(k, MOST_ZOOM))
    .translate(-across(x), -up(y));
  zoom.translateExtent([
    [-width / 2, -height / 2],
    [1.5 * width, 1.5 * height],
  ]);
  syncing(() => d3.select(map.node).call(zoom.transform, transform));
}

const zoomBy = (factor) => d3.select(map.node).call(zoom.scaleBy, factor);
const zoomToFit = () => change({ zoom: DEFAULTS.zoom });

// The change to the view that brings a sound into sight.
function zoomToShow(row) {
  if (same(view.zoom, DEFAULTS.zoom)) return {}; // all is in sight, even if the map has no size yet
  const [x, y] = [columnNamed(view.x).places[row], columnNamed(view.y).places[row]];
  const [across, up] = mapScales();
  const isHidden = across(x) < 0 || across(x) > map.width || up(y) < 0 || up(y) > map.height;
  return isHidden && !Number.isNaN(x + y) ? { zoom: [rounded(x), rounded(y), view.zoom[2]] } : {};
}

d3.select(map.node).call(zoom).on("dblclick.zoom", null);
const pointedAt = (event) => soundAt(d3.pointer(event, map.node), event.pointerType === "touch" ? 24 : 12);
map.node.addEventListener("pointermove", (event) => {
  const row = event.buttons ? -1 : pointedAt(event);
  map.node.classList.toggle("pointing", row >= 0);
  hover(row, event);
});
map.node.addEventListener("pointerleave", () => hover(-1));
map.node.addEventListener("click", (event) => {
  const row = pointedAt(event);
  map.node.focus({ preventScroll: true });
  if (row >= 0) choose(row);
});
map.node.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
  if (event.altKey || event.metaKey || !(step || event.key === "Enter")) return;
  event.preventDefault();
  const pixels = (event.shiftKey ? 8 : 50) / d3.zoomTransform(map.node).k;
  if (step) d3.select(map.node).call(zoom.translateBy, step[0] * pixels, step[1] * pixels);
  else if (map.inView.length) choose(soundAt([map.width / 2, map.height / 2], Infinity));
});

byId("zoom-in").addEventListener("click", () => zoomBy(2));
byId("zoom-out").addEventListener("click", () => zoomBy(0.5));
byId("zoom-fit").addEventListener("click", zoomToFit);
for (const axis of ["x", "y"]) {
  offerColumns(byId(axis), (column) => column.numbers);
  byId(axis).addEventListener("change", (event) => change({ [axis]: event.target.value, zoom: DEFAULTS.zoom }));
  watch([axis], () => (byId(axis).value = view[axis]));
}
watch(["x", "y"], describeAxes);
watch(["zoom"], restoreZoom);
watch(["x", "y", "colour", "sound", "tab", ...SELECTING], drawMap);
new ResizeObserver(restoreZoom).observe(map.node);
