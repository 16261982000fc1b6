// The parts of the report that do not change: its summary, duplicates, outliers and failed rows.
"use strict";

// A sound that a list names. It can be chosen if the atlas has it.
const listedSound = (id) => (rowOf(id) < 0 ? element("bdi", {}, id) : soundButton(rowOf(id)));
const tableLine = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, { dir: "auto" }, cell)));

// The sound so many steps from the chosen one in the list that is in view, or else in the table.
// A sound may be in both lists of outliers, so the place that was last chosen is kept.
let lastListed = null;
document.addEventListener("click", ({ target }) => (lastListed = target.closest(".prose .sound") ?? lastListed));

function stepThroughSounds(step) {
  const listed = [...byId(view.tab).querySelectorAll(".sound")];
  if (!listed.length) return stepThroughTable(step);
  const isChosen = (button) => button.textContent === view.sound;
  const at = listed.includes(lastListed) && isChosen(lastListed) ? listed.indexOf(lastListed) : listed.findIndex(isChosen);
  lastListed = listed[Math.max(0, Math.min(at + step, listed.length - 1))];
  lastListed.scrollIntoView({ block: "nearest" });
  choose(rowOf(lastListed.textContent), "step");
}

watch(["sound"], () => {
  for (const button of document.querySelectorAll(".prose .sound"))
    button.ariaCurrent = button.textContent === view.sound ? "true" : null;
});

function describeCorpus() {
  const { title, usable, model, failed, pending, clipped, version } = corpus;
  document.title = `${title}: soundtex atlas`;
  byId("title").textContent = title;
  const sampled = SOUNDS < usable && `the atlas has a sample of ${count(SOUNDS)}`;
  byId("summary").textContent = [counted(usable, "sound"), sampled, pending && `${count(pending)} pending`, model]
    .filter(Boolean)
    .join(" · ");
  const clips =
    clipped < SOUNDS && corpus.library.root
      ? `${counted(clipped, "sound")} have clips in this folder. The others play from the library's own files. `
      : "";
  byId("about").textContent = `${clips}Made by soundtex ${version}.`;

  const cut = corpus.failures.length < failed ? ` Here are the first ${count(corpus.failures.length)}.` : "";
  byId("failed-badge").textContent = failed ? count(failed) : "";
  byId("failed-count").textContent = failed ? `${counted(failed, "row")} could not be measured.${cut}` : "None.";
  byId("failures").append(...corpus.failures.map((cells) => tableLine("td", cells)));
}

function listDuplicates(duplicates) {
  const summary = byId("duplicate-count");
  summary.textContent = duplicates ? "None." : "This model's statistics cannot tell copies.";
  if (!duplicates?.groups) return;
  const { sounds, groups, listed } = duplicates;
  const cut = listed.length < groups ? ` Here are the ${listed.length} largest groups.` : "";
  summary.textContent = `${count(sounds)} sounds are copies of ${counted(groups, "recording")}. Each number says how a sound's fine detail matches that of the first in its group, up to 1.${cut} `;
  byId("duplicates-badge").textContent = count(groups);
  if (roles.duplicate_group) {
    const { name } = roles.duplicate_group;
    const onclick = () =>
      change({
        tab: "atlas",
        colour: name,
        sort: name,
        descending: false,
        search: "",
        lassos: [],
        filters: [{ column: roles.duplicate_similarity.name }],
      });
    summary.append(element("button", { class: "link", onclick }, "Select them all in the atlas"));
  }
  for (const { size, members } of listed) {
    const items = members.map(({ id, similarity, confirmed, keep }, i) => {
      const remarks = [i && similarity.toFixed(2), confirmed ? keep && "keep" : "not confirmed"];
      return element("li", {}, listedSound(id), element("small", {}, remarks.filter(Boolean).join(" · ")));
    });
    if (size > members.length) items.push(element("li", { class: "hint" }, `and ${count(size - members.length)} more`));
    byId("groups").append(element("ul", { class: "sounds card" }, ...items));
  }
}

function listOutliers(title, sounds, moreColumns = []) {
  if (!sounds.length) return;
  const headings = tableLine("th", ["sound", "score", "reason", ...moreColumns.map((name) => name.replace("_", " "))]);
  const lines = sounds.map((sound) =>
    tableLine("td", [
      listedSound(sound.id),
      sound.score.toFixed(1),
      sound.reason,
      ...moreColumns.map((name) => sound[name]),
    ]),
  );
  byId("rankings").append(
    element("div", { class: "plate" }, element("h3", {}, title), element("table", {}, headings, ...lines)),
  );
}

describeCorpus();
listDuplicates(corpus.duplicates);
listOutliers("Least like the corpus", corpus.outliers);
listOutliers(`Least like their ${corpus.by}`, corpus.mislabelled, ["label", "nearest_label"]);
