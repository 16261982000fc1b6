// The course of a test: a welcome, the trials, and saving.
"use strict";

const byId = (id) => document.getElementById(id);
const trials = new Map(test.trials.map((trial) => [trial.id, trial]));
let record = Record.current();

function show(playNow) {
  silence();
  const screen = !record ? "welcome" : record.step ? "trial" : "end";
  for (const id of ["welcome", "trial", "end"]) byId(id).hidden = id !== screen;
  byId("footer").hidden = !record;
  byId("stage").replaceChildren();
  if (screen !== "trial") return byId(record ? "save" : "participant").focus();

  const { done, plan } = record.state;
  byId("place").textContent = record.step.practice
    ? `Practice ${done + 1} of ${test.practice}`
    : `Trial ${done - test.practice + 1} of ${test.trials.length}`;
  Object.assign(byId("progress"), { max: plan.length, value: done });
  const build = test.kind === "hidden-reference" ? sliderTrial : sequenceTrial;
  const { parts, keys } = build(trials.get(record.step.trial), record, next, playNow);
  byId("stage").append(...parts);
  byId("keys").textContent = keys;
  byId("question").focus();
}

function next(response, plays) {
  record.answer(response, plays);
  show(true);
}

document.addEventListener("keydown", (event) => {
  if (byId("trial").hidden || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("button") && [" ", "Enter"].includes(event.key)) return;
  const key = /^Digit\d$/.test(event.code) ? event.code.at(-1) : event.key; // some layouts shift digits
  const own = [...byId("stage").querySelectorAll("button")].find((b) => b.dataset.key === key);
  if (!own) return;
  event.preventDefault();
  if (!event.repeat) own.click();
});

// The same test in a second tab would otherwise write over the first one's answers.
window.addEventListener("storage", (event) => {
  if (record && event.key === `${PREFIX}of/${record.participant}` && event.newValue) {
    const state = JSON.parse(event.newValue);
    if (state.done > record.state.done) {
      record.state = state;
      show(false);
    }
  }
});

byId("welcome").onsubmit = (event) => {
  event.preventDefault();
  record = new Record(byId("participant").value.trim());
  byId("welcome").reset();
  show(true);
};
byId("example").onclick = () => play([shuffled(test.trials)[0].judged[0][0]], [byId("example")]);
byId("save").onclick = () => record.download();
byId("leave").onclick = () => {
  record.leave();
  record = null;
  show(false);
};
byId("task").textContent = byId("question").textContent = test.question;
byId("length").textContent = `There are ${test.trials.length} trials. Each plays some sounds, and asks:`;
show(false);
