// The page: its controls, the list of sounds, and the details of the one chosen.
"use strict";

const MOST_LISTED = 300;
const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const atlas = new Atlas(corpus, byId("atlas"), byId("legend"), choose);
const searchable = corpus.ids.map((id, row) =>
  [id, ...corpus.columns.filter((c) => !c.numeric || corpus.own.includes(c.name)).map((c) => c.values[row] ?? "")]
    .join("\n")
    .toLowerCase(),
);
let chosen = null;

function soundItem(row, note = "") {
  const button = element("button", { type: "button" }, corpus.ids[row]);
  button.addEventListener("click", () => choose(row));
  return element("li", {}, button, element("span", { class: "hint" }, note));
}

function search() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const found = searchable.map((text) => words.every((word) => text.includes(word)));
  const rows = found.flatMap((matches, row) => (matches ? [row] : []));
  atlas.mark("dim", (row) => !found[row]);
  const cut = rows.length > MOST_LISTED ? `; the first ${MOST_LISTED} are listed` : "";
  const marks = corpus.synthesized.some(Boolean) ? ". ♪ marks those with syntheses" : "";
  byId("count").textContent = `${count(rows.length)} of ${count(found.length)} sounds${cut}${marks}`;
  const items = rows.slice(0, MOST_LISTED).map((row) => soundItem(row, corpus.synthesized[row] ? " ♪" : ""));
  byId("matches").replaceChildren(...items);
}

function choose(row) {
  chosen = row;
  atlas.mark("chosen", (other) => other === row);
  atlas.mark("near", (other) => corpus.neighbours[row].some(([near]) => near === other));
  const script = element("script", { src: `media/${row}.js` });
  script.addEventListener("load", () => script.remove());
  document.head.append(script);
}

function trackFigure(track, take) {
  const unconverged = track.converged ? "" : " (did not converge)";
  const name = take ? `Synthesis, seed ${track.seed}${unconverged}` : "Original";
  if (track.problem) return element("p", { class: "hint" }, `${name} cannot be played: ${track.problem}`);
  const audio = element("audio", { controls: "", src: `${track.file}.flac` });
  audio.addEventListener("play", () => {
    for (const other of document.querySelectorAll("audio")) if (other !== audio) other.pause();
  });
  const caption = element("figcaption", {}, `${name}: ${track.seconds} s across, 20 Hz to 10 kHz up`);
  return element("figure", { class: "track" }, caption, element("img", { src: `${track.file}.png`, alt: "Cochleagram" }), audio);
}

function tableRow(name, value) {
  return element("tr", {}, element("th", {}, name), element("td", {}, value));
}

window.showDetails = (row, { tracks, statistics }) => {
  if (row !== chosen) return;
  const facts = corpus.columns.filter((column) => column.values[row] !== null);
  byId("details").replaceChildren(
    element("h2", {}, corpus.ids[row]),
    ...tracks.map(trackFigure),
    element("h3", {}, "Nearest sounds"),
    element("ul", { id: "neighbours" }, ...corpus.neighbours[row].map(([near, cosine]) => soundItem(near, ` ${cosine}`))),
    element("h3", {}, "Statistics"),
    element("p", { class: "hint" }, "Lines run from the lowest channel to the highest; the dashed one is pink noise."),
    element("div", { class: "charts" }, ...statistics.map((drawable, i) => statisticChart(corpus.statistics[i], drawable))),
    element("h3", {}, "Columns"),
    element("table", {}, ...facts.map((column) => tableRow(column.name, brief(column.values[row])))),
  );
  byId("details").scrollTop = 0;
  // A browser may refuse to start sound by itself; the controls are there for that.
  byId("details").querySelector("audio")?.play().catch(() => {});
};

function describe() {
  document.title = `${corpus.title}: soundtex report`;
  byId("title").textContent = corpus.title;
  const sampled = corpus.ids.length < corpus.usable
    ? ` The atlas, its search and its neighbours cover a sample of ${count(corpus.ids.length)}: the first duplicates and outliers, and the rest at random. All else uses every sound.`
    : "";
  const pending = corpus.pending ? `, ${count(corpus.pending)} pending` : "";
  byId("summary").textContent =
    `${count(corpus.usable)} sounds measured with ${corpus.model}, ${count(corpus.failed)} failed${pending}.${sampled}` +
    ` Made by soundtex ${corpus.version}.`;
  const cut = corpus.failures.length < corpus.failed ? `; here are the first ${count(corpus.failures.length)}` : "";
  byId("failed-count").textContent = corpus.failed ? `${count(corpus.failed)} failed${cut}.` : "None.";
  byId("failures").append(...corpus.failures.map(([id, cause]) => tableRow(id, cause)));
}

// A sound that a list names. It can be chosen if the atlas has it.
function soundLink(id) {
  const row = corpus.ids.indexOf(id);
  if (row < 0) return id;
  const button = element("button", { type: "button" }, id);
  button.addEventListener("click", () => {
    choose(row);
    byId("details").scrollIntoView({ block: "nearest" });
  });
  return button;
}

function listDuplicates({ sounds, groups, listed }) {
  const cut = listed.length < groups ? ` Here are the ${listed.length} largest.` : "";
  byId("duplicate-count").textContent = groups
    ? `${count(sounds)} sounds are copies of ${count(groups)} recording${groups > 1 ? "s" : ""}. ` +
      `Each number is the similarity to the first of its group.${cut}`
    : groups === null ? "This model's statistics cannot tell copies." : "None.";
  for (const { size, members } of listed) {
    const items = members.map(({ id, similarity }, i) =>
      element("li", {}, soundLink(id), element("span", { class: "hint" }, i ? ` ${similarity.toFixed(2)}` : "")),
    );
    if (size > members.length) items.push(element("li", { class: "hint" }, `and ${count(size - members.length)} more`));
    byId("groups").append(element("ul", {}, ...items));
  }
}

function listOutliers(title, sounds, moreColumns = []) {
  if (!sounds.length) return;
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const heading = line("th", ["sound", "score", "reason", ...moreColumns.map((name) => name.replace("_", " "))]);
  const lines = sounds.map((sound) =>
    line("td", [soundLink(sound.id), sound.score.toFixed(1), sound.reason, ...moreColumns.map((name) => sound[name])]),
  );
  byId("rankings").append(element("div", {}, element("h3", {}, title), element("table", {}, heading, ...lines)));
}

function offer(id, names, first, onChange) {
  byId(id).append(...names.map((name, value) => element("option", { value }, name)));
  byId(id).value = first;
  byId(id).addEventListener("change", onChange);
}

const place = () => atlas.place(Number(byId("across").value), Number(byId("up").value));
const colour = () => atlas.colour(corpus.columns[Number(byId("colour").value)]);
const components = corpus.shares.map((_, i) => `component ${i + 1}`);
const telling = (column) => new Set(column.values).size > 1 && column.name !== "message";
const firstColour = [
  (column) => corpus.own.includes(column.name) && telling(column),
  (column) => column.name === "noise_distance",
].map((test) => corpus.columns.findIndex(test)).find((index) => index >= 0) ?? 0;

describe();
listDuplicates(corpus.duplicates);
listOutliers("Least like the corpus", corpus.outliers);
listOutliers(`Least like their ${corpus.by}`, corpus.mislabelled, ["label", "nearest_label"]);
offer("across", components, 0, place);
offer("up", components, Math.min(1, components.length - 1), place);
offer("colour", corpus.columns.map((column) => column.name), firstColour, colour);
byId("search").addEventListener("input", search);
place();
colour();
search();
