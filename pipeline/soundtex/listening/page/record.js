// One participant's order of trials and answers, kept in the browser after every change.
"use strict";

const PREFIX = `soundtex/${test.test}/`;

function shuffled(items) {
  const result = [...items];
  for (let last = result.length - 1; last > 0; last--) {
    const other = Math.floor(Math.random() * (last + 1));
    [result[last], result[other]] = [result[other], result[last]];
  }
  return result;
}

function stored(action) {
  try {
    return action(window.localStorage);
  } catch {
    document.getElementById("trouble").textContent =
      "This browser will not keep your answers, so do not close or reload the page before saving them.";
    return null;
  }
}

function planned(trials, practice) {
  return trials.map((trial) => ({
    trial: trial.id,
    heard: shuffled(trial.judged).map((exemplars) => shuffled(exemplars)[0]),
    practice,
  }));
}

class Record {
  constructor(participant, consent) {
    this.participant = participant;
    this.state = JSON.parse(stored((s) => s.getItem(`${PREFIX}of/${participant}`))) ?? Record.fresh(consent);
    this.keep();
    stored((s) => s.setItem(`${PREFIX}current`, participant));
  }

  static fresh(consent) {
    const blocks = shuffled([...new Set(test.trials.map((trial) => trial.block))]);
    const order = blocks.flatMap((block) => shuffled(test.trials.filter((t) => t.block === block)));
    return {
      sitting: crypto.getRandomValues(new Uint32Array(2)).join("-"),
      started: new Date().toISOString(),
      consent,
      headphones: test.headphones && Array.from({ length: test.headphones.trials }, () => ({ heard: shuffled(TONES) })),
      plan: [...planned(shuffled(test.trials).slice(0, test.practice), true), ...planned(order, false)],
      done: 0,
      draft: {},
    };
  }

  static current() {
    const participant = stored((s) => s.getItem(`${PREFIX}current`));
    return participant === null ? null : new Record(participant);
  }

  keep() {
    stored((s) => s.setItem(`${PREFIX}of/${this.participant}`, JSON.stringify(this.state)));
  }

  leave() {
    stored((s) => s.removeItem(`${PREFIX}current`));
  }

  get step() {
    return this.state.plan[this.state.done];
  }

  // The trial of the headphone check that is due, if any is.
  get check() {
    return this.state.headphones?.find((step) => !step.response);
  }

  // Tones that were cut short, as by a reload, come in a new order, so hearing them was no help.
  beginCheck() {
    const { check } = this;
    if (check.begun) check.heard = shuffled(TONES);
    check.begun = (check.begun ?? 0) + 1;
    this.keep();
  }

  endCheck() {
    this.check.plays = 1;
    this.keep();
  }

  // Why leaving now would lose something, if it would.
  get unfinished() {
    if (!this.failed && this.step) return "This participant has not finished the test.";
    return this.state.saved === Record.progress(this.state) ? null : "This participant's answers have not been saved.";
  }

  get failed() {
    const right = this.state.headphones?.filter((step) => step.response === "soft");
    return Boolean(right) && !this.check && right.length < test.headphones.pass;
  }

  static progress({ headphones, done }) {
    return done + (headphones?.filter((step) => step.response).length ?? 0);
  }

  answer(response, plays) {
    const { check } = this;
    Object.assign(check ?? this.step, { response, plays, time: new Date().toISOString() });
    if (!check) Object.assign(this.state, { done: this.state.done + 1, draft: {} });
    this.keep();
  }

  download() {
    const { sitting, started, consent, plan, done } = this.state;
    const headphones = this.state.headphones?.filter((step) => step.response);
    const answers = plan.slice(0, done).filter((step) => !step.practice).map(({ practice, ...rest }) => rest);
    const { soundtex_format } = test;
    const saved = { soundtex_format, test: test.test, participant: this.participant, sitting, started, consent, headphones, answers };
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([JSON.stringify(saved, null, 1)], { type: "application/json" }));
    link.download = `answers-${this.participant.replace(/[^\p{L}\p{N}-]+/gu, "_")}-${sitting}.json`;
    link.click();
    this.state.saved = Record.progress(this.state);
    this.keep();
  }
}
