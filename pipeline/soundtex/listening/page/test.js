// The course of a test: consent, a welcome, the headphone check, the trials, and saving.
"use strict";

const byId = (id) => document.getElementById(id);
const trials = new Map(test.trials.map((trial) => [trial.id, trial]));
let record = Record.current();
let consent = null; // of whoever is about to start

function showOnly(screen) {
  for (const each of document.querySelectorAll("main > section, main > form")) each.hidden = each.id !== screen;
}

function currentScreen() {
  if (!record) return test.consent && !consent ? "consent" : "welcome";
  return record.failed ? "failed" : record.step ? "trial" : "end";
}

function show(playNow) {
  silence();
  const screen = currentScreen();
  showOnly(screen);
  byId("footer").hidden = !record;
  byId("stage").replaceChildren();
  if (screen !== "trial") return byId({ consent: "consent-heading", welcome: "participant" }[screen] ?? "save").focus();

  const { check, state: { done, plan, headphones } } = record;
  const [part, number, count] = check ? ["Headphone check", headphones.indexOf(check), headphones.length]
    : record.step.practice ? ["Practice", done, test.practice]
    : ["Trial", done - test.practice, test.trials.length];
  byId("place").textContent = `${part} ${number + 1} of ${count}`;
  Object.assign(byId("progress"), { max: plan.length + (headphones?.length ?? 0), value: Record.progress(record.state) });
  byId("question").textContent = check ? "Which of the three tones is the quietest? They play once." : test.question;
  const build = test.kind === "hidden-reference" && !check ? sliderTrial : sequenceTrial;
  const { parts, keys } = build(trials.get(record.step.trial), record, next, playNow);
  byId("stage").append(...parts);
  byId("keys").textContent = keys;
  byId("question").focus();
}

function next(response, plays) {
  const { check } = record;
  record.answer(response, plays);
  show(!check || Boolean(record.check)); // after the check, there is a new question to read first
}

function leave() {
  byId("leaving").close();
  record.leave();
  record = consent = null;
  show(false);
}

document.addEventListener("keydown", (event) => {
  if (byId("trial").hidden || byId("leaving").open || event.ctrlKey || event.metaKey || event.altKey) return;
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
    if (Record.progress(state) > Record.progress(record.state)) {
      record.state = state;
      show(false);
    }
  }
});

byId("agree").onclick = () => {
  consent = { text: test.consent, time: new Date().toISOString() };
  show(false);
};
byId("decline").onclick = () => showOnly("declined");
byId("welcome").onsubmit = (event) => {
  event.preventDefault();
  record = new Record(byId("participant").value.trim(), consent);
  byId("welcome").reset();
  show(!record.check);
};
byId("example").onclick = () => play([shuffled(test.trials)[0].judged[0][0]], [byId("example")]);
byId("save").onclick = () => record.download();
byId("leave").onclick = () => {
  if (!record.unfinished) return leave();
  silence();
  byId("unfinished").textContent = record.unfinished;
  byId("leaving").showModal();
};
byId("stay").onclick = () => byId("leaving").close();
byId("really-leave").onclick = leave;
byId("consent-text").textContent = test.consent;
byId("check-notice").hidden = !test.headphones;
byId("task").textContent = test.question;
byId("length").textContent = `There are ${test.trials.length} trials. Each plays some sounds, and asks:`;
show(false);
