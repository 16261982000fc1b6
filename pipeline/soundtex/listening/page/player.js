// Playing sounds one after another. Audio elements, as a page opened from disk may not fetch.
"use strict";

const player = { turn: 0, sounding: null };

const TONES = ["plain", "soft", "antiphase"]; // of the headphone check
const NOT_LOADED = "A sound did not load. Check your connection, and play it again.";

function loaded(name) {
  return new Promise((resolve, reject) => {
    const audio = new Audio(TONES.includes(name) ? `${name}.wav` : `audio/${name}.wav`);
    audio.preload = "auto";
    audio.oncanplaythrough = () => resolve(audio);
    audio.onerror = () => reject(new Error(NOT_LOADED));
    audio.load();
  });
}

function silence() {
  player.turn++;
  player.sounding?.pause();
  document.querySelectorAll(".sounding").forEach((lamp) => lamp.classList.remove("sounding"));
}

// Whether all were heard to their ends. Each one's lamp is lit while it sounds.
async function play(names, lamps, gap = 0) {
  silence();
  const turn = player.turn;
  const trouble = document.getElementById("trouble");
  try {
    const sounds = await Promise.all(names.map(loaded)); // all first, so that the gaps are even
    for (const [place, audio] of sounds.entries()) {
      if (place) await new Promise((resolve) => setTimeout(resolve, 1000 * gap));
      if (turn !== player.turn) return false;
      player.sounding = audio;
      lamps[place].classList.add("sounding");
      await new Promise((resolve, reject) => {
        audio.onpause = resolve;
        audio.onerror = () => reject(new Error(NOT_LOADED));
        audio.play().catch(reject);
      });
      if (!audio.ended) return false;
      lamps[place].classList.remove("sounding");
    }
    if (trouble.dataset.passing) trouble.textContent = trouble.dataset.passing = "";
    return turn === player.turn;
  } catch (error) {
    if (turn === player.turn) {
      silence();
      if (error.name !== "NotAllowedError") trouble.textContent = trouble.dataset.passing = error.message;
    }
    return false;
  }
}
