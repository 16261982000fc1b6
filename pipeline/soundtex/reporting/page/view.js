// The view: everything that the user has chosen. It is kept in the address, after the #.
//
// A control calls `change`, and never draws. Each part of the page draws when a field that it
// `watch`es has changed, so a click, a pasted address and the Back button all take the same path.
"use strict";

const SAME_GESTURE_MS = 1000;
const HAS_CALENDAR = roles.clock_time?.kind === "date";
const TABS = ["atlas", ...(HAS_CALENDAR ? ["calendar"] : []), "duplicates", "outliers", "statistics", "failed"];

const isText = (value) => typeof value === "string";
const isColumn = (name) => Boolean(columnNamed(name));
const isAxis = (name) => Boolean(columnNamed(name)?.numbers);
const areNumbers = (values, length = values?.length) =>
  Array.isArray(values) && values.length === length && values.every(Number.isFinite);
const isLasso = (lasso) =>
  isAxis(lasso?.x) && isAxis(lasso.y) && areNumbers(lasso.points) && lasso.points.length % 2 === 0;

function isFilter(filter) {
  const column = columnNamed(filter?.column);
  if (!column) return false;
  const { values = [], text = "", from = 0, to = 0, missing = "too" } = filter;
  return Array.isArray(values) && isText(text) && areNumbers([from, to]) && ["too", "only"].includes(missing);
}

function firstColour() {
  const tells = (column) =>
    column.group === "own" && column.varies && !(column.isCategorical && column.labels.length > SOUNDS / 2);
  const own = columns.filter(tells);
  const liked = [
    columns.findLast((column) => column.saved && !column.name.endsWith("_confidence")),
    own.find((column) => column.name === "label"),
    own.find((column) => column.kind === "text"),
    own[0],
  ];
  return liked.find(Boolean)?.name ?? "";
}

// Each field's default, and a test of what an address gives for it. Text is written as it is, the rest as JSON.
const FIELDS = {
  tab: ["atlas", (tab) => TABS.includes(tab)],
  x: [(roles.map_x ?? roles.component_1).name, isAxis],
  y: [(roles.map_y ?? roles.component_2 ?? roles.component_1).name, isAxis],
  colour: [firstColour(), (name) => name === "" || isColumn(name)], // "" colours by place on the map
  zoom: [[0.5, 0.5, 1], (zoom) => areNumbers(zoom, 3) && zoom[2] >= 1], // the centre, from 0 to 1, and the magnification
  search: ["", isText],
  filters: [[], (filters) => Array.isArray(filters) && filters.every(isFilter)], // see selection.js
  lassos: [[], (lassos) => Array.isArray(lassos) && lassos.every(isLasso)], // see lasso.js
  sort: ["", isColumn],
  descending: [false, (value) => value === true],
  sound: ["", (id) => rowOf(id) >= 0],
  recording: ["", (path) => roles.path?.labels.includes(path)], // that of the timeline
  span: [[0, 1], (span) => areNumbers(span, 2) && span[0] < span[1]], // of the timeline, in shares of its length
};
const DEFAULTS = Object.fromEntries(Object.entries(FIELDS).map(([name, [value]]) => [name, value]));

const view = {};
const watchers = [];
let lastChange = {};

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

// Watchers run in the order in which they were added, which is that of the scripts.
function watch(fields, update) {
  watchers.push({ fields, update });
}

function apply(fields) {
  const changed = Object.keys(fields).filter((name) => !same(view[name], fields[name]));
  Object.assign(view, fields);
  for (const { fields, update } of watchers) if (fields.some((name) => changed.includes(name))) update();
  return changed.length > 0;
}

// Change some fields. Quick changes with one `gesture`, such as typing, are one step of the history.
function change(fields, gesture = null) {
  if (!apply(fields)) return;
  byId("notice").textContent = "";
  const parameters = new URLSearchParams();
  for (const [name, value] of Object.entries(view)) {
    if (!same(value, DEFAULTS[name])) parameters.set(name, isText(value) ? value : JSON.stringify(value));
  }
  const address = `#${parameters}`.replace(/%2C|%2F|%3A|%40/g, decodeURIComponent);
  const goesOn = gesture && gesture === lastChange.gesture && performance.now() - lastChange.time < SAME_GESTURE_MS;
  history[goesOn ? "replaceState" : "pushState"](null, "", address);
  lastChange = { gesture, time: performance.now() };
}

function readAddress() {
  const [fields, unknown] = [{ ...DEFAULTS }, []];
  for (const [name, text] of new URLSearchParams(location.hash.slice(1))) {
    if (!Object.hasOwn(FIELDS, name)) continue;
    let value = text;
    try {
      if (!isText(DEFAULTS[name])) value = JSON.parse(text);
    } catch {
      value = null;
    }
    if (FIELDS[name][1](value)) fields[name] = value;
    else unknown.push(name);
  }
  byId("notice").textContent = unknown.length
    ? `Left out of the address, as it does not fit this report: ${unknown.join(", ")}.`
    : "";
  lastChange = {};
  apply(fields);
}
