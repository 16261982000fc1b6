// The timeline of a recording that has several excerpts: a bar for each, as tall as it is loud.
"use strict";

const [TIMELINE_MARGIN, TIME_AXIS_HEIGHT] = [16, 22];
const MOST_LANES = 8;
const MOST_OFFERED = 200; // recordings in the menu
const LEVEL_RANGE_DB = 45;
const TICK_SECONDS = [
  0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400,
];

const startOf = (row) => roles.offset.numbers[row];
const endOf = (row) => startOf(row) + (roles.duration?.value(row) ?? 0);

// The rows of each recording that has excerpts at more than one time, by its path.
const recordings = new Map();
if (roles.path && roles.offset?.varies) {
  for (const [path, rows] of d3.group(d3.range(SOUNDS), (row) => roles.path.value(row))) {
    if (path && rows.some((row) => startOf(row) !== startOf(rows[0]))) recordings.set(path, rows);
  }
}

const timeline = {
  node: byId("timeline"),
  path: null,
  rows: [],
  lanes: [],
  laneCount: 1,
  seconds: 1,
  loudest: 1,
  span: DEFAULTS.span,
};

// Each audio channel has lanes of its own, and an excerpt takes the first in which it overlaps nothing.
function loadRecording(path) {
  const channelOf = (row) => roles.audio_channel?.numbers[row] ?? 0;
  const rows = d3.sort(recordings.get(path), channelOf, startOf);
  const ends = []; // of each lane so far
  let firstLane = 0;
  const lanes = rows.map((row, i) => {
    if (i && channelOf(row) !== channelOf(rows[i - 1])) firstLane = Math.min(ends.length, MOST_LANES - 1);
    let lane = firstLane;
    while (lane < MOST_LANES - 1 && ends[lane] > startOf(row) + 1e-3) lane++;
    ends[lane] = endOf(row);
    return lane;
  });
  const seconds = Math.max(d3.max(rows, endOf), roles.file_duration?.value(rows[0]) ?? 0);
  Object.assign(timeline, {
    path,
    rows,
    lanes,
    laneCount: ends.length,
    seconds,
    loudest: d3.max(rows, (row) => roles.rms?.value(row)),
  });

  const offered = new Set([...recordings.keys()].slice(0, MOST_OFFERED)).add(path);
  byId("recording").replaceChildren(...[...offered].map((value) => element("option", { value }, shortened(value, 60))));
  byId("recording").value = path;
  byId("timeline-note").textContent =
    `${counted(rows.length, "segment")} in ${clock(Math.round(seconds))}; taller is louder`;
}

// The scale from seconds to pixels.
function timeScale() {
  return d3.scaleLinear(
    timeline.span.map((share) => share * timeline.seconds),
    [TIMELINE_MARGIN, timeline.node.clientWidth - TIMELINE_MARGIN],
  );
}

const laneHeight = () => (timeline.node.clientHeight - TIME_AXIS_HEIGHT) / timeline.laneCount;

const drawTimeline = oncePerFrame(() => {
  if (view.tab !== "atlas" || !timeline.path) return;
  const { node, rows, lanes, loudest } = timeline;
  const [x, lane, width] = [timeScale(), laneHeight(), node.clientWidth];
  const context = fitCanvas(node.querySelector("canvas"), width, node.clientHeight);
  for (const selected of [0, 1]) {
    let lastPixel = null; // of segments that share a pixel, only the first is drawn
    rows.forEach((row, i) => {
      if (selection.selected[row] !== selected) return;
      const [left, right] = [x(startOf(row)), x(endOf(row))];
      const pixel = Math.floor(left) * MOST_LANES + lanes[i];
      if (right < 0 || left > width || (pixel === lastPixel && right - left < 1)) return;
      lastPixel = pixel;
      const decibels = loudest ? 20 * Math.log10(roles.rms.numbers[row] / loudest) : 0;
      const height = (lane - 4) * Math.max(1 + decibels / LEVEL_RANGE_DB, 0.12);
      context.fillStyle = selected ? colourOf(row) : "#dfe3e9";
      context.fillRect(
        left,
        lane * (lanes[i] + 0.5) - height / 2,
        Math.max(right - left - (right - left > 4), 1),
        height,
      );
    });
  }

  const [from, to] = x.domain();
  const step = TICK_SECONDS.find((seconds) => x(seconds) - x(0) > 64) ?? Math.ceil((to - from) / 5 / 86400) * 86400;
  const axis = d3
    .axisBottom(x)
    .tickValues(d3.range(Math.ceil(from / step) * step, to + 1e-6, step))
    .tickFormat(clock)
    .tickSize(4);
  d3.select(node)
    .select(".axis")
    .attr("transform", `translate(0 ${node.clientHeight - TIME_AXIS_HEIGHT})`)
    .call(axis);

  const at = rows.indexOf(selection.chosen);
  const row = rows[Math.max(at, 0)];
  const frame = d3
    .select(node)
    .select("rect")
    .attr("visibility", at < 0 ? "hidden" : null);
  frame.attr("x", x(startOf(row)) - 1).attr("width", Math.max(x(endOf(row)) - x(startOf(row)) + 1, 3));
  frame.attr("y", lane * lanes[Math.max(at, 0)] + 1).attr("height", lane - 2);
  d3.select(node)
    .attr("aria-valuemax", rows.length)
    .attr("aria-valuenow", Math.max(at, 0) + 1);
  node.setAttribute("aria-valuetext", `${clock(startOf(row))} to ${clock(endOf(row))}`);
});

// The segment under the pointer, or within a few pixels of it, or -1.
function segmentAt(event) {
  const [[across, down], x] = [d3.pointer(event, timeline.node), timeScale()];
  const lane = Math.min(Math.floor(down / laneHeight()), timeline.laneCount - 1);
  const distance = (row) => Math.max(x(startOf(row)) - across, across - x(endOf(row)));
  const nearest = d3.least(
    timeline.rows.filter((_, i) => timeline.lanes[i] === lane),
    distance,
  );
  return nearest !== undefined && distance(nearest) < 8 ? nearest : -1;
}

// The change to the view that brings a segment into sight.
function timelineToShow(row) {
  const path = roles.path?.value(row);
  if (!recordings.has(path)) return {};
  if (path !== timeline.path) return { recording: path, span: DEFAULTS.span };
  const [[from, to], middle] = [view.span, (startOf(row) + endOf(row)) / 2 / timeline.seconds];
  return middle < from || middle > to ? { span: spanAround(middle, to - from) } : {};
}

function spanAround(middle, length) {
  const from = Math.max(0, Math.min(middle - length / 2, 1 - length));
  return [rounded(from, 8), rounded(Math.min(from + length, 1), 8)];
}

// `timeline.span` follows a gesture, and `view.span` takes it up at the end.
const timeZoom = d3.zoom().scaleExtent([1, 1e5]).clickDistance(4);
timeZoom.on("zoom end", ({ type, transform, sourceEvent }) => {
  if (!sourceEvent) return;
  const [left, right] = timeScale().range();
  timeline.span = [left, right].map((pixel) => rounded((transform.invertX(pixel) - left) / (right - left), 8));
  if (type === "end") change({ span: timeline.span }, "span");
  drawTimeline();
});

function restoreSpan() {
  if (!timeline.path || view.tab !== "atlas") return;
  timeline.span = view.span;
  const [[left, right], [from, to]] = [timeScale().range(), view.span];
  const extent = [
    [left, 0],
    [right, 1],
  ];
  const transform = d3.zoomIdentity
    .translate(left, 0)
    .scale(1 / (to - from))
    .translate(-left - from * (right - left), 0);
  d3.select(timeline.node).call(timeZoom.extent(extent).translateExtent(extent).transform, transform);
  drawTimeline();
}

function timelineKey(event) {
  const [{ rows }, [from, to]] = [timeline, view.span];
  const at = rows.indexOf(selection.chosen);
  const next = {
    ArrowLeft: Math.max(at - 1, 0),
    ArrowRight: Math.min(at + 1, rows.length - 1),
    Home: 0,
    End: rows.length - 1,
  }[event.key];
  const length = { "+": (to - from) / 2, "=": (to - from) / 2, "-": (to - from) * 2, 0: 1 }[event.key];
  if (event.altKey || event.ctrlKey || event.metaKey || (next ?? length) === undefined) return;
  event.preventDefault();
  const middle = at < 0 ? (from + to) / 2 : (startOf(rows[at]) + endOf(rows[at])) / 2 / timeline.seconds;
  if (length) change({ span: spanAround(middle, Math.max(Math.min(length, 1), 1e-5)) }, "span");
  else choose(rows[next], "step");
}

if (recordings.size) {
  byId("timeline-frame").hidden = false;
  d3.select(timeline.node).call(timeZoom).on("dblclick.zoom", null);
  timeline.node.addEventListener("keydown", timelineKey);
  timeline.node.addEventListener("click", (event) => segmentAt(event) < 0 || choose(segmentAt(event)));
  timeline.node.addEventListener("pointermove", (event) => hover(event.buttons ? -1 : segmentAt(event), event));
  timeline.node.addEventListener("pointerleave", () => hover(-1));
  byId("recording").addEventListener("change", (event) =>
    change({ recording: event.target.value, span: DEFAULTS.span }),
  );
  watch(["recording"], () =>
    loadRecording(recordings.has(view.recording) ? view.recording : recordings.keys().next().value),
  );
  watch(["recording", "span"], restoreSpan);
  watch(["colour", "sound", "tab", ...SELECTING], drawTimeline);
  new ResizeObserver(restoreSpan).observe(timeline.node);
}
