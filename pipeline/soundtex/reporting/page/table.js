// The table of the selected sounds. It grows as it is scrolled, so its cost does not depend on the corpus.
"use strict";

const ROWS_AT_A_TIME = 30;
const MOST_COLUMNS = 24; // beside those that the view uses

const table = {
  body: byId("table").tBodies[0],
  order: [], // every row, sorted
  rows: [], // the selected ones, sorted
  columns: [],
};

function tableColumns() {
  const repeatsId = (column) => column === roles.path && idOf(0).startsWith(column.text(0));
  const usual = Object.keys(GROUPS).flatMap((group) =>
    group === "position" ? [] : columns.filter((column) => column.group === group),
  );
  const first = usual.filter((column) => column.varies && !repeatsId(column)).slice(0, MOST_COLUMNS);
  const used = [view.colour, view.x, view.y, view.sort, ...view.filters.map((filter) => filter.column)].map(
    columnNamed,
  );
  return [...new Set([roles.sound, ...first, ...used.filter((column) => column && !column.role?.startsWith("map_"))])];
}

// A heading sorts upward, then downward, then not at all.
function heading(column) {
  const isSorted = view.sort === column.name;
  const next =
    isSorted && view.descending ? { sort: "", descending: false } : { sort: column.name, descending: isSorted };
  const button = element(
    "button",
    { "data-key": column.name, title: column.meaning, onclick: () => change(next) },
    element("bdi", {}, column.name),
  );
  const order = isSorted && (view.descending ? "descending" : "ascending");
  return element("th", { scope: "col", class: column.kind, "aria-sort": order }, button);
}

function tableRow(row) {
  const button = element(
    "button",
    { tabindex: -1, title: idOf(row) },
    swatch(colourOf(row)),
    element("span", { class: "id" }, element("bdi", {}, shortened(idOf(row), 200))),
  );
  const cells = table.columns
    .slice(1)
    .map((column) => element("td", { class: column.kind, dir: "auto" }, column.text(row).slice(0, 200)));
  const listeners = { onclick: () => choose(row), onpointerenter: () => hover(row), onpointerleave: () => hover(-1) };
  return element("tr", listeners, element("th", { scope: "row" }, button), ...cells);
}

function showMoreRows() {
  const shown = table.body.rows.length;
  table.body.append(...table.rows.slice(shown, shown + ROWS_AT_A_TIME).map(tableRow));
  byId("more").hidden = table.body.rows.length === table.rows.length;
  markChosenRow();
}

// The table is one stop for the Tab key: the chosen sound, or else the first.
function markChosenRow() {
  const [lines, at] = [[...table.body.rows], table.rows.indexOf(selection.chosen)];
  lines.forEach((line, i) => {
    line.ariaCurrent = i === at ? "true" : null;
    line.querySelector("button").tabIndex = i === (lines[at] ? at : 0) ? 0 : -1;
  });
}

// Choose the sound so many rows after the chosen one, or after the row `from`.
function stepThroughTable(step, from = table.rows.indexOf(selection.chosen)) {
  if (!table.rows.length) return;
  const at = Math.max(0, Math.min(from + step, table.rows.length - 1));
  const hadFocus = table.body.contains(document.activeElement);
  if (at === table.body.rows.length) showMoreRows();
  choose(table.rows[at], "step");
  if (hadFocus) table.body.rows[at]?.querySelector("button").focus();
  else if (matchMedia("(min-width: 1000px)").matches) table.body.rows[at]?.scrollIntoView({ block: "nearest" });
}

watch(["sort", "descending"], () => (table.order = columnNamed(view.sort)?.order(view.descending) ?? d3.range(SOUNDS)));

watch(["sort", "descending", "colour", "x", "y", ...SELECTING], () => {
  table.rows = table.order.filter((row) => selection.selected[row]);
  table.columns = tableColumns();
  refill(byId("table").tHead.rows[0], table.columns.map(heading));
  byId("table-scroll").scrollTop = 0;
  table.body.replaceChildren();
  showMoreRows();
  const all = counted(SOUNDS, "sound");
  byId("count").textContent = table.rows.length < SOUNDS ? `${count(table.rows.length)} of ${all}` : all;
  byId("clear").hidden = SELECTING.every((field) => !view[field].length);
});

watch(["sound"], markChosenRow);

byId("clear").addEventListener("click", () => {
  change({ search: "", filters: [], lassos: [] });
  map.node.focus({ preventScroll: true });
});
byId("more").addEventListener("click", showMoreRows);
byId("table-scroll").addEventListener("scroll", ({ target }) => {
  if (target.scrollTop && target.scrollHeight - target.scrollTop < target.clientHeight + 200) showMoreRows();
});
table.body.addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  stepThroughTable(step, event.target.closest("tr").sectionRowIndex);
});
