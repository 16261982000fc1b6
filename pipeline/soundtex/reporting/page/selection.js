// Which sounds the search, the filters and the lassos leave.
"use strict";

const selection = {
  matching: new Uint8Array(SOUNDS), // 1 for a row that passes the search and the filters
  selected: new Uint8Array(SOUNDS), // 1 if it is also in a lasso, or if there is none
  chosen: -1, // the row of the sound whose details are shown
};
const SELECTING = ["search", "filters", "lassos"];

// Each word must be in the id or in some text, or equal a number in a column of the user's.
function keepFound(kept, search) {
  const searched = columns.filter(({ group, kind }) => group === "own" || (group === "recording" && kind === "text"));
  for (const word of folded(search).split(/\s+/).filter(Boolean)) {
    const [found, number] = [new Uint8Array(SOUNDS), Number(word)];
    for (const column of searched) {
      const { codes, numbers } = column;
      if (column.kind !== "number") {
        const hits = column.foldedLabels.map((label) => label.includes(word));
        for (let row = 0; row < SOUNDS; row++) if (codes[row] >= 0 && hits[codes[row]]) found[row] = 1;
      } else if (!Number.isNaN(number)) {
        for (let row = 0; row < SOUNDS; row++) if (numbers[row] === number) found[row] = 1;
      }
    }
    for (let row = 0; row < SOUNDS; row++) kept[row] &= found[row];
  }
}

// A filter of categories keeps its `values`, where null stands for no value. With none ticked, it
// keeps the labels that contain its `text`.
function keepCategories(kept, column, { values = [], text = "" }) {
  if (!values.length && !text) return;
  const [ticked, part, codes] = [new Set(values), folded(text), column.codes];
  const passes = values.length
    ? column.labels.map((label) => ticked.has(label))
    : column.foldedLabels.map((label) => label.includes(part));
  for (let row = 0; row < SOUNDS; row++) if (!(codes[row] < 0 ? ticked.has(null) : passes[codes[row]])) kept[row] = 0;
}

// A filter of numbers or dates keeps those `from` and `to`, inclusive. Rows with no value are kept
// if `missing` is "too" or "only".
function keepRange(kept, { numbers }, { from = -Infinity, to = Infinity, missing }) {
  if (numbers instanceof Float32Array) [from, to] = [Math.fround(from), Math.fround(to)];
  for (let row = 0; row < SOUNDS; row++) {
    const value = numbers[row];
    if (Number.isNaN(value) ? !missing : missing === "only" || value < from || value > to) kept[row] = 0;
  }
}

watch(["search", "filters"], () => {
  const kept = selection.matching.fill(1);
  keepFound(kept, view.search);
  for (const filter of view.filters) {
    const column = columnNamed(filter.column);
    (column.isCategorical ? keepCategories : keepRange)(kept, column, filter);
  }
});

watch(SELECTING, () => {
  const { matching, selected } = selection;
  selected.fill(view.lassos.length ? 0 : 1);
  for (const lasso of view.lassos) markInside(selected, lasso);
  for (let row = 0; row < SOUNDS; row++) selected[row] &= matching[row];
});

watch(["sound"], () => (selection.chosen = view.sound ? rowOf(view.sound) : -1));

// Show a sound and play it. The map and the timeline move to it, if it is out of sight.
function choose(row, gesture = null) {
  change({ sound: idOf(row), ...zoomToShow(row), ...timelineToShow(row) }, gesture);
  playWhenShown();
}
