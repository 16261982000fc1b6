// The table of sounds, unpacked from what columns.py wrote. A sound is known by its row in it.
"use strict";

const MOST_CATEGORIES_OF_NUMBERS = 12;
const DAY_MS = 24 * 3600 * 1000;
const GROUPS = {
  own: "Your columns",
  descriptor: "Descriptors",
  curation: "Outliers and duplicates",
  recording: "The recording",
  position: "Positions",
};

function unpack(base64, ArrayType) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new ArrayType(bytes.buffer);
}

// Text as search compares it: without case or accents.
const folded = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .toLowerCase();

// A column of numbers or dates has `numbers`, with NaN where a value is missing. One of text or
// dates has sorted `labels`, and `codes` that index them, with -1 where a value is missing. So does
// one of a few whole numbers, such as folds.
class Column {
  #cache = {};

  constructor({ numbers, codes, times, bytes, ...facts }) {
    Object.assign(this, facts);
    if (numbers) this.numbers = unpack(numbers, bytes === 4 ? Float32Array : Float64Array);
    if (codes) this.codes = unpack(codes, { 1: Int8Array, 2: Int16Array, 4: Int32Array }[bytes]);
    if (times) this.numbers = Float64Array.from(this.codes, (code) => times[code] ?? NaN);
    if (times) this.step = times.every((time) => time % DAY_MS === 0) ? DAY_MS : 1000; // as finely as dates are shown
    if (numbers && !["offset", "duration", "duplicate_similarity"].includes(this.role)) this.#findCategories();
    this.isCategorical = Boolean(this.codes) && this.kind !== "date";
  }

  #findCategories() {
    const most = this.role === "duplicate_group" || this.saved ? Infinity : MOST_CATEGORIES_OF_NUMBERS;
    const distinct = new Set();
    for (const value of this.numbers) {
      if (Number.isNaN(value)) continue;
      if (!Number.isInteger(value) || distinct.add(value).size > most) return;
    }
    const codeOf = new Map(d3.sort(distinct).map((value, code) => [value, code]));
    this.labels = [...codeOf.keys()].map(String);
    this.codes = new Int32Array(this.numbers.length).map((_, row) => codeOf.get(this.numbers[row]) ?? -1);
  }

  has(row) {
    return this.codes ? this.codes[row] >= 0 : !Number.isNaN(this.numbers[row]);
  }

  // The value, as a number or as text; null if it is missing.
  value(row) {
    if (!this.has(row)) return null;
    return this.kind === "number" ? this.numbers[row] : this.labels[this.codes[row]];
  }

  // The value, for reading. A user's own number is rounded only if it is long.
  text(row) {
    const value = this.value(row) ?? "";
    if (this.group !== "own" || typeof value !== "number" || Number.isInteger(value)) return brief(value);
    return String(Number(value.toPrecision(Math.abs(value) < 1e6 ? 7 : 15)));
  }

  format(number) {
    if (this.kind !== "date") return brief(number);
    return d3.utcFormat(this.step === DAY_MS ? "%Y-%m-%d" : "%Y-%m-%d %H:%M")(number);
  }

  // How many rows have each label. The last count is of the rows that have none.
  get counts() {
    if (!this.#cache.counts) {
      const counts = (this.#cache.counts = new Uint32Array(this.labels.length + 1));
      for (const code of this.codes) counts[code < 0 ? this.labels.length : code]++;
    }
    return this.#cache.counts;
  }

  // The codes, from the commonest label to the rarest.
  get commonest() {
    const counts = this.counts;
    return (this.#cache.commonest ??= d3.range(this.labels.length).sort((a, b) => counts[b] - counts[a]));
  }

  get foldedLabels() {
    return (this.#cache.folded ??= this.labels.map(folded));
  }

  // The numbers that are present, from the least.
  get sorted() {
    return (this.#cache.sorted ??= this.numbers.filter((value) => !Number.isNaN(value)).sort());
  }

  get missing() {
    return this.codes ? this.counts.at(-1) : this.numbers.length - this.sorted.length;
  }

  get varies() {
    const values = this.codes ?? this.numbers;
    return (this.#cache.varies ??= values.some((value) => !Object.is(value, values[0])));
  }

  // A D3 scale onto 0 to 1, of all values but a share at each end. Wide positive ranges are logarithmic.
  scale(clipped = 0) {
    const skipped = Math.floor(clipped * this.sorted.length);
    const ends = [this.sorted[skipped], this.sorted.at(-1 - skipped)];
    if (clipped && ends[0] === ends[1]) return this.scale();
    return (this.kind === "date" ? d3.scaleUtc() : this.isLogarithmic ? d3.scaleLog() : d3.scaleLinear()).domain(ends);
  }

  get isLogarithmic() {
    const [low, middle, high] = [this.sorted[0], this.sorted[this.sorted.length >> 1], this.sorted.at(-1)];
    return this.kind === "number" && low > 0 && high > 20 * low && middle < high / 4;
  }

  // Each row's place on `scale()`.
  get places() {
    if (!this.#cache.places) {
      const scale = this.scale();
      this.#cache.places = new Float32Array(this.numbers.length).map((_, row) => scale(this.numbers[row]));
    }
    return this.#cache.places;
  }

  // The rows in order of their values, with those that have none last.
  order(descending) {
    const values = this.numbers ?? this.codes;
    const keys = new Float64Array(values.length).map((_, row) =>
      this.has(row) ? values[row] * (descending ? -1 : 1) : Number.MAX_VALUE,
    );
    return d3.range(keys.length).sort((a, b) => keys[a] - keys[b]);
  }
}

const columns = corpus.columns.splice(0).map((packed) => new Column(packed));
const columnNamed = (name) => columns.find((column) => column.name === name);
// soundtex's own columns, such as `roles.path`, whatever names a user's columns have taken.
const roles = Object.fromEntries(columns.filter((column) => column.role).map((column) => [column.role, column]));

const SOUNDS = roles.sound.codes.length;
const idOf = (row) => roles.sound.value(row) ?? "";
const rowOf = (id) => roles.sound.codes.indexOf(roles.sound.labels.indexOf(id));

// Fill a menu with the columns that pass a test, under the headings of their groups.
function offerColumns(menu, test) {
  for (const [group, label] of Object.entries(GROUPS)) {
    const offered = columns.filter((column) => column.group === group && test(column));
    if (offered.length)
      menu.append(
        element("optgroup", { label }, ...offered.map(({ name }) => element("option", { value: name }, name))),
      );
  }
}
