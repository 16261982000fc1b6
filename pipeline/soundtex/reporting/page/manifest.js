// Saving the table's sounds as a manifest, from which `soundtex analyze` measures the same excerpts.
"use strict";

// A spreadsheet would run such text as a formula. soundtex's reader takes the apostrophe off again.
const guarded = (cell) => (isText(cell) && /^[=+\-@']/.test(cell) ? `'${cell}` : cell);

// Text such as 28.10 gets an apostrophe too, if its column has nothing else and would be read as numbers.
// outputs/tables.py does the same.
const NUMBER_LIKE = /^(((0|[1-9][\d, ]*)(\.[\d.]*)?|\.\d+)(e[+-]?\d+)?|true|false)$/i;
const MISSING = /^(|na|#?n\/a|nan|null|none|<na>)$/i;

function cellsOf(column, rows) {
  const texts = column.kind === "text" && !column.spelt ? rows.map((row) => column.value(row) ?? "") : [];
  const looksLikeNumbers = texts.length && texts.every((text) => NUMBER_LIKE.test(text) || MISSING.test(text));
  return (row) => {
    const cell = column.value(row);
    return looksLikeNumbers && NUMBER_LIKE.test(cell) ? `'${cell}` : guarded(cell);
  };
}

// Paths are written whole, as the browser decides where the file goes.
const wholePath = (path) => (/^(\/|[a-z]:\/|[a-z][a-z0-9+.-]*:\/\/)/i.test(path) ? path : corpus.library.root + path);

function manifest(rows) {
  const fields = [["id", (row) => guarded(idOf(row))]];
  if (corpus.library.root) {
    fields.push(["path", (row) => (roles.path?.has(row) ? wholePath(roles.path.value(row)) : null)]);
    if (rows.some((row) => roles.offset.value(row) || roles.requested_duration?.has(row))) {
      fields.push(
        ["offset", (row) => roles.offset.value(row)],
        ["duration", (row) => roles.requested_duration?.value(row)],
      );
    }
    if (roles.audio_channel) fields.push(["soundtex_channel", (row) => roles.audio_channel.value(row)]);
  }
  for (const column of columns) if (column.group === "own") fields.push([column.header, cellsOf(column, rows)]);
  const lines = [
    fields.map(([name]) => guarded(name)),
    ...rows.map((row) => fields.map(([, cell]) => cell(row))),
  ];
  return `\ufeff${d3.csvFormatRows(lines)}\n`; // the mark tells Excel that this is UTF-8
}

byId("save").addEventListener("click", () => {
  const href = URL.createObjectURL(new Blob([manifest(table.rows)], { type: "text/csv" }));
  element("a", { href, download: "selection.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
});
if (!corpus.library.root) byId("save").textContent = "Save as CSV"; // with no files, it is no manifest
watch(SELECTING, () => (byId("save").disabled = !table.rows.length));
