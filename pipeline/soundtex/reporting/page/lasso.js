// Selecting sounds by drawing round them.
//
// A lasso is {x, y, points}: the columns that were the axes, and its corners as places on them,
// [x0, y0, x1, y1, ...]. So it keeps the same sounds on any screen, and when the axes change.
"use strict";

const MOST_CORNERS = 48; // which keeps the address short
let stroke = null; // the points, in pixels, of the lasso that is being drawn

const isArmed = () => byId("lasso").getAttribute("aria-pressed") === "true";
const startsLasso = (event) => event.shiftKey || isArmed();

function armLasso(armed) {
  byId("lasso").setAttribute("aria-pressed", armed);
  map.node.classList.toggle("lassoing", armed);
}

// Set `marks` to 1 for the rows inside a lasso: those from which a ray crosses its edge an odd number of times.
function markInside(marks, { x, y, points }) {
  const [xs, ys, corners] = [columnNamed(x).places, columnNamed(y).places, Float64Array.from(points)];
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => d3.extent(points.filter((_, i) => i % 2 === axis)));
  for (let row = 0; row < SOUNDS; row++) {
    const across = xs[row];
    const up = ys[row];
    if (!(across >= left && across <= right && up >= bottom && up <= top)) continue;
    let inside = 0;
    for (let from = corners.length - 2, to = 0; to < corners.length; from = to, to += 2) {
      if (corners[from + 1] > up === corners[to + 1] > up) continue;
      const share = (up - corners[from + 1]) / (corners[to + 1] - corners[from + 1]);
      if (across < corners[from] + share * (corners[to] - corners[from])) inside ^= 1;
    }
    marks[row] |= inside;
  }
}

// Drop the corners that change the outline least (Visvalingam's method).
function simplified(outline) {
  const corners = [...outline];
  const area = (corner, i) => Math.abs(d3.polygonArea([corners.at(i - 1), corner, corners[(i + 1) % corners.length]]));
  while (corners.length > MOST_CORNERS || (corners.length > 3 && d3.min(corners, area) < 2))
    corners.splice(d3.minIndex(corners, area), 1);
  return corners;
}

function selectOutline(outline, adding) {
  const [across, up] = mapScales();
  const digits = Math.ceil(Math.log10(2000 * d3.zoomTransform(map.node).k));
  const points = simplified(outline).flatMap(([x, y]) => [
    rounded(across.invert(x), digits),
    rounded(up.invert(y), digits),
  ]);
  change({ lassos: [...(adding ? view.lassos : []), { x: view.x, y: view.y, points }] });
}

const selectView = () =>
  selectOutline(
    [
      [0, 0],
      [map.width, 0],
      [map.width, map.height],
      [0, map.height],
    ],
    false,
  );

function drawLassos() {
  const [across, up] = mapScales();
  const outlines = view.lassos
    .filter(({ x, y }) => x === view.x && y === view.y)
    .map(({ points }) => d3.range(0, points.length, 2).map((i) => [across(points[i]), up(points[i + 1])]));
  if (stroke) outlines.push(stroke);
  byId("lasso-outline").setAttribute(
    "d",
    outlines.map((corners) => d3.line().curve(d3.curveLinearClosed)(corners)).join(""),
  );
}

const lassoDrag = d3
  .drag()
  .container(map.node)
  .clickDistance(4)
  .filter((event) => !event.button && !stroke && startsLasso(event));
lassoDrag.on("start", ({ x, y }) => (stroke = [[x, y]]));
lassoDrag.on("drag", ({ x, y }) => {
  if (!stroke || Math.hypot(x - stroke.at(-1)[0], y - stroke.at(-1)[1]) < 3) return;
  stroke.push([x, y]);
  drawLassos();
});
lassoDrag.on("end", ({ sourceEvent }) => {
  const outline = stroke ?? [];
  stroke = null;
  if (outline.length > 2 && Math.abs(d3.polygonArea(outline)) > 16) {
    armLasso(false);
    selectOutline(outline, sourceEvent.ctrlKey || sourceEvent.metaKey);
  }
  drawLassos();
});
d3.select(map.node).call(lassoDrag);
byId("lasso").addEventListener("click", () => armLasso(!isArmed()));
byId("select-view").addEventListener("click", selectView);
