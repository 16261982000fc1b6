// The panel of the chosen sound. Its details come from a script under data/, loaded when needed.
"use strict";

const LISTED_DUPLICATES = 20;
const KEPT_FILES = 16;
const detailFiles = new Map(); // by number: a promise of the details of its sounds
const awaitedFiles = new Map(); // by number: the function that fulfils that promise
let detailsShown = Promise.resolve();

// Each script under data/ calls this.
function receiveDetails(number, sounds) {
  awaitedFiles.get(number)?.(sounds);
  awaitedFiles.delete(number);
}

// A sound's details, or undefined if their file cannot be read.
async function detailsOf(row) {
  const number = Math.floor(row / corpus.soundsInAFile);
  if (!detailFiles.has(number)) {
    if (detailFiles.size >= KEPT_FILES) detailFiles.delete(detailFiles.keys().next().value);
    detailFiles.set(number, new Promise((resolve) => awaitedFiles.set(number, resolve)));
    const done = ({ target }) => {
      target.remove();
      receiveDetails(number, []); // in case the script has not called it
    };
    document.head.append(element("script", { src: `data/${number}.js`, onload: done, onerror: done }));
  }
  return (await detailFiles.get(number))[row % corpus.soundsInAFile];
}

// A sound's name as a button that chooses it.
function soundButton(row) {
  const listeners = { onclick: () => choose(row), onpointerenter: () => hover(row), onpointerleave: () => hover(-1) };
  return element("button", { class: "sound", ...listeners }, element("bdi", {}, idOf(row)));
}

function soundList(id, scored) {
  const item = ([row, score]) => {
    const dot = element("i", { class: "swatch", "data-row": row });
    return element("li", {}, dot, soundButton(row), element("small", {}, score?.toFixed(2) ?? ""));
  };
  return element("ul", { id, class: "sounds" }, ...scored.map(item));
}

function colourSwatches() {
  for (const dot of byId("details").querySelectorAll("[data-row]")) dot.style.background = colourOf(dot.dataset.row);
}

function duplicatesOf(row) {
  const groups = roles.duplicate_group;
  if (!groups?.has(row)) return [];
  const copies = d3.range(SOUNDS).filter((other) => other !== row && groups.codes[other] === groups.codes[row]);
  const onclick = () =>
    change({ tab: "atlas", search: "", lassos: [], filters: [{ column: groups.name, values: [groups.text(row)] }] });
  return [
    element(
      "h3",
      {},
      counted(copies.length, "duplicate"),
      element("button", { class: "link", onclick }, "Select the group"),
    ),
    soundList(
      "copies",
      copies.slice(0, LISTED_DUPLICATES).map((other) => [other]),
    ),
  ];
}

// A table of a sound's values. Beside a descriptor, a mark shows where it lies among all the sounds.
function facts(row, groups) {
  const line = (column) => {
    const cells = [
      element("th", { scope: "row", dir: "auto", title: column.meaning }, column.name),
      element("td", { dir: "auto" }, column.text(row)),
    ];
    if (column.group === "descriptor") {
      const percent = Math.round((100 * d3.bisectLeft(column.sorted, column.numbers[row])) / column.sorted.length);
      const words = `Higher than ${percent} % of the sounds`;
      cells.push(
        element(
          "td",
          { class: "rank", title: words },
          element("div", { role: "img", "aria-label": words }, element("i", { style: { left: `${percent}%` } })),
        ),
      );
    }
    return element("tr", {}, ...cells);
  };
  const shown = groups.flatMap((group) =>
    columns.filter((column) => column.group === group && column !== roles.sound && column.has(row)),
  );
  return element("table", { class: "facts" }, ...shown.map(line));
}

function panelHeading(row) {
  const button = (label, sign, onclick) =>
    element("button", { class: "icon", "aria-label": label, title: label, "data-key": label, onclick }, sign);
  return element(
    "div",
    { class: "heading" },
    element("h2", { tabindex: -1 }, element("i", { class: "swatch", "data-row": row }), element("bdi", {}, idOf(row))),
    button("Previous sound", "‹", () => stepThroughSounds(-1)),
    button("Next sound", "›", () => stepThroughSounds(1)),
    button("Close", "×", () => change({ sound: "" })),
  );
}

function panelBody(row, details) {
  if (!details)
    return [
      element("p", { class: "problem" }, "This sound's details are missing from the report's folder data/."),
      facts(row, Object.keys(GROUPS)),
    ];
  const charts = details.statistics.map((packed, i) => statisticChart(corpus.statistics[i], packed));
  const gone = element("p", { class: "problem" }, "This recording's file is gone. Its statistics are kept.");
  return [
    ...(roles.gone?.text(row) === "true" ? [gone] : []),
    ...players(row, details.tracks),
    facts(row, ["own"]),
    ...duplicatesOf(row),
    element("h3", {}, "Nearest sounds", element("small", {}, "similarity")),
    soundList("neighbours", details.neighbours),
    element("h3", {}, "Descriptors", element("small", {}, "rank in the library")),
    facts(row, ["descriptor"]),
    element("h3", {}, "Statistics"),
    hint(
      "Frequency runs across a line and up a picture. Dashed is pink noise, and grey is an empty or unused value.",
    ),
    element("div", { class: "charts" }, ...charts),
    element("h3", {}, "Other columns"),
    facts(row, ["recording", "curation", "position"]),
  ];
}

async function showDetails() {
  const [row, panel] = [selection.chosen, byId("details")];
  const details = row < 0 ? undefined : await detailsOf(row);
  if (row !== selection.chosen) return; // another was chosen meanwhile
  const hadFocus = panel.contains(document.activeElement);
  for (const audio of panel.querySelectorAll("audio")) audio.pause();
  panel.hidden = row < 0;
  byId("guide").hidden = row >= 0;
  document.body.classList.toggle("has-sound", row >= 0);
  refill(panel, row < 0 ? [] : [panelHeading(row), ...panelBody(row, details)]);
  if (hadFocus && !panel.contains(document.activeElement))
    (panel.querySelector("h2") ?? map.node).focus({ preventScroll: true });
  byId("panel").scrollTop = 0;
  byId("spoken").textContent = view.sound;
  colourSwatches();
  map.neighbours = details?.neighbours.map(([other]) => other) ?? [];
  hover(-1);
  drawMap();
  if (row >= 0) uncoverFocus();
}

// On a phone the panel is a sheet, which must not hide the map or the timeline that was just tapped.
function uncoverFocus() {
  const [sheet, focused] = [byId("panel"), document.activeElement];
  if (getComputedStyle(sheet).position !== "fixed" || !focused.closest(".tab")) return;
  const { top, bottom } = focused.getBoundingClientRect();
  scrollBy(0, Math.max(0, Math.min(bottom - sheet.getBoundingClientRect().top, top)));
}

// Only a sound that the user chooses plays by itself, and not one that an address names.
async function playWhenShown() {
  const row = selection.chosen;
  await detailsShown;
  const audio = byId("details").querySelector("audio");
  if (row !== selection.chosen || !audio) return;
  if (audio.played.length) audio.currentTime = Number(audio.dataset.start ?? 0);
  play(audio);
}

watch(["sound"], () => (detailsShown = showDetails()));
watch(["colour"], colourSwatches);
