// The tabs, the keys that work anywhere, and the start. view.js says how the parts fit together.
"use strict";

for (const button of byId("tabs").children) {
  button.addEventListener("click", () => change({ tab: button.value }));
  watch(["tab"], () => {
    button.ariaCurrent = view.tab === button.value ? "page" : null;
    byId(button.value).hidden = view.tab !== button.value;
  });
}

const KEYS = {
  " ": playOrPause,
  n: () => stepThroughSounds(1),
  p: () => stepThroughSounds(-1),
  escape: () => (isArmed() ? armLasso(false) : change(view.sound ? { sound: "" } : { lassos: [] })),
};
const ATLAS_KEYS = {
  "/": () => byId("search").focus(),
  "+": () => zoomBy(2),
  "=": () => zoomBy(2),
  "-": () => zoomBy(0.5),
  0: zoomToFit,
  a: selectView,
  l: () => armLasso(!isArmed()),
};

document.addEventListener("keydown", (event) => {
  const key = event.key?.toLowerCase();
  const action = KEYS[key] ?? (view.tab === "atlas" && ATLAS_KEYS[key]);
  // Space presses a button, but for a sound's own, where it pauses what Enter or a click began.
  const keepsSpace = event.target.matches("audio, button") && !event.target.matches("tbody button, .sound");
  const isTaken = event.target.matches("input, select") || (key === " " && (keepsSpace || !view.sound));
  if (!action || isTaken || event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});

addEventListener("hashchange", readAddress);
readAddress();
