// The controls of each kind of trial. A button's `data-key` is the key that presses it.
"use strict";

function made(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function button(key, text, onclick) {
  const cap = key === text ? [] : [made("kbd", {}, key === " " ? "Space" : key)];
  const element = made("button", { type: "button", onclick }, ...cap, text);
  element.dataset.key = key;
  return element;
}

// What is played with the name of its lamp, and each answer's key, text and value.
const SEQUENCES = {
  identification: (trial, heard) => ({
    sounds: [[heard[0], "Sound"]],
    answers: trial.options.map((name, place) => [`${place + 1}`, name, name]),
  }),
  choice: (trial, heard) => ({
    sounds: [[trial.given[0], "Original"], [heard[0], "Version 1"], [heard[1], "Version 2"]],
    answers: [["1", "Version 1", heard[0]], ["2", "Version 2", heard[1]]],
  }),
  rating: (trial, heard) => ({
    sounds: [[trial.given[0], "First"], [heard[0], "Second"]],
    answers: [1, 2, 3, 4, 5, 6, 7].map((value) => [`${value}`, `${value}`, value]),
  }),
  "odd-one-out": (trial, heard) => ({
    sounds: [[heard[0], "First"], [trial.given[0], "Middle"], [heard[1], "Last"]],
    answers: [["1", "The first", heard[0]], ["3", "The last", heard[1]]],
  }),
  headphones: (_, heard) => ({
    sounds: heard.map((tone, place) => [tone, `Tone ${place + 1}`]),
    answers: heard.map((tone, place) => [`${place + 1}`, `Tone ${place + 1}`, tone]),
  }),
};

function sequenceTrial(trial, record, next, playNow) {
  const { check } = record;
  const [kind, gap] = check ? ["headphones", test.headphones.gap] : [test.kind, trial.gap ?? test.gap];
  const sequence = () => SEQUENCES[kind](trial, (check ?? record.step).heard);
  const lamps = sequence().sounds.map(([, name]) => made("span", {}, name));
  let plays = check?.plays ?? 0; // the tones play once, even across a reload
  const buttons = sequence().answers.map(([key, text], place) =>
    Object.assign(button(key, text, () => next(sequence().answers[place][2], plays)), { disabled: !plays }));
  const start = button(" ", "Play", async () => {
    start.disabled = true;
    if (check) record.beginCheck();
    if (await play(sequence().sounds.map(([file]) => file), lamps, gap)) {
      plays++;
      if (check) record.endCheck();
      else start.lastChild.textContent = "Play again";
      buttons.forEach((own) => (own.disabled = false));
    }
    start.disabled = Boolean(check && plays);
  });
  start.disabled = Boolean(plays);
  if (playNow) setTimeout(() => start.isConnected && start.click(), 1000 * gap);
  const row = kind === "rating" ? ["Not at all", ...buttons, "Fully"] : buttons;
  return {
    keys: "Answer once all of it has played, with the mouse or the number keys.",
    parts: [
      made("div", { className: "lamps" }, start, ...lamps),
      made("div", { className: kind === "identification" ? "answers column" : "answers" }, ...row),
    ],
  };
}

function sliderTrial(trial, record, next) {
  const [min, max] = test.scale;
  const { draft } = record.state;
  const { heard } = record.step;
  const step = 10 ** Math.min(0, Math.floor(Math.log10((max - min) / 50)));
  Object.assign(draft, { ratings: {}, played: {}, ...draft }); // `played` counts those heard to the end
  const finish = button("Enter", "Next", () =>
    next(draft.ratings, Object.values(draft.played).reduce((a, b) => a + b)));
  const review = () => (finish.disabled = ![...trial.given, ...heard].every((file) => draft.played[file]));

  function playButton(key, text, file, slider) {
    const own = button(key, text, async () => {
      slider?.focus();
      if (!(await play([file], [own]))) return;
      draft.played[file] = (draft.played[file] ?? 0) + 1;
      own.classList.add("heard");
      record.keep();
      review();
    });
    own.classList.toggle("heard", Boolean(draft.played[file]));
    return own;
  }

  const rows = heard.map((file, place) => {
    const name = `Sound ${place + 1}`;
    const slider = made("input", { type: "range", min, max, step, ariaLabel: name });
    slider.value = draft.ratings[file] ?? (min + max) / 2;
    const shown = made("output");
    slider.oninput = () => {
      shown.value = draft.ratings[file] = Number(slider.value);
      record.keep();
    };
    slider.oninput();
    const key = "123456789abcdefghijklmnopqrstuvw"[place];
    return made("div", { className: "slider" }, playButton(key, name, file, slider), slider, shown);
  });
  review();
  const ends = made("span", { className: "ends hint" },
    made("span", {}, `${min}: not at all`), made("span", {}, `${max}: fully`));
  return {
    keys: "Play each sound as often as you like, and all at least once to the end. Its key also picks its slider, which the arrow keys move.",
    parts: [
      made("div", { className: "slider" }, playButton("0", "Original", trial.given[0]), ends),
      ...rows,
      made("div", { className: "answers" }, finish),
    ],
  };
}
