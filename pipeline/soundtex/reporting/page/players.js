// Hearing a sound: from its clips if the report has them, and otherwise from the recording itself.
"use strict";

function audioPlayer(attributes) {
  const onplay = ({ target }) =>
    document.querySelectorAll("audio").forEach((other) => other === target || other.pause());
  return element("audio", { controls: "", onplay, ...attributes });
}

// A browser may refuse to start sound by itself, or fail to load it. The player then shows that.
const play = (audio) => audio?.play().catch(() => {});

function playOrPause() {
  const players = [...document.querySelectorAll("audio")];
  const playing = players.find((audio) => !audio.paused);
  if (playing) playing.pause();
  else play(players[0]);
}

const cannotPlay = (name, why) => element("p", { class: "problem" }, `${name} cannot be played: ${why}`);

// A clip, under its cochleagram. A line follows the sound across that, and a click on it plays from there.
function clipPlayer({ file, seconds, problem, seed, converged }) {
  const name = seed === undefined ? "Original" : `Synthesis, seed ${seed}${converged ? "" : " (did not converge)"}`;
  if (problem) return cannotPlay(name, problem);
  const audio = audioPlayer({ src: `media/${file}.flac`, "aria-label": name });
  const line = element("i");
  const follow = () => {
    line.style.left = `${(100 * audio.currentTime) / seconds}%`;
    if (!audio.paused) requestAnimationFrame(follow);
  };
  const onclick = ({ offsetX, currentTarget }) => {
    audio.currentTime = (seconds * offsetX) / currentTarget.clientWidth;
    play(audio);
  };
  const picture = element(
    "div",
    { class: "cochleagram", onclick },
    element("img", { src: `media/${file}.png`, alt: "Cochleagram" }),
    line,
  );
  const caption = element("figcaption", {}, element("b", {}, name), ` · ${seconds} s across, 20 Hz to 10 kHz up`);
  const figure = element("figure", { class: "track" }, picture, audio, caption);
  audio.addEventListener("play", follow);
  audio.addEventListener("error", () =>
    figure.replaceWith(cannotPlay(name, `media/${file}.flac is missing from the report's folder.`)),
  );
  return figure;
}

// A stored path as part of a URL. A byte that is not UTF-8 is stored as \xe9.
function pathAsUrl(path) {
  const parts = path.split(/\\x([89a-f][0-9a-f]|5c)/);
  return parts.map((part, i) => (i % 2 ? `%${part}` : encodeURIComponent(part).replaceAll("%2F", "/"))).join("");
}

// Keep a player within an excerpt. A browser heeds the end of a #t= in a URL only the first time.
function confine(audio, start, end) {
  let timer;
  const check = () => {
    clearTimeout(timer);
    if (audio.paused) return;
    const left = (end - audio.currentTime) / audio.playbackRate;
    if (left > 0.01) timer = setTimeout(check, 1000 * Math.min(left, 1));
    else {
      audio.pause();
      audio.currentTime = start;
    }
  };
  const rewindIfOutside = () => {
    if (audio.currentTime < start - 0.05 || audio.currentTime > end - 0.01) audio.currentTime = start;
  };
  audio.dataset.start = start;
  for (const type of ["loadedmetadata", "play", "seeked"]) audio.addEventListener(type, rewindIfOutside);
  for (const type of ["playing", "timeupdate", "ratechange"]) audio.addEventListener(type, check);
}

// The excerpt, played from the library's own file. Each URL at which that may be is tried in turn.
// `refuse` makes what is shown in its place, from the reason why it cannot be played.
function recordingPlayer(row, name, refuse) {
  const path = roles.path.value(row);
  if (/\.(tar|gz|tgz|bz2|tbz2|xz|txz|zip|parquet)!\//i.test(path))
    return refuse("a browser cannot reach into its shard");
  if (wholePath(path).includes("://")) return refuse("its file is at a URL, while the report uses no network");

  const folders = wholePath(path) === path ? [path.startsWith("/") ? "file://" : "file:///"] : corpus.library.urls;
  const isExcerpt = startOf(row) > 0 || roles.requested_duration?.has(row);
  const urls = folders.map((folder) => folder + pathAsUrl(path) + (isExcerpt ? `#t=${rounded(startOf(row))}` : ""));
  const audio = audioPlayer({ "aria-label": name });
  audio.append(...urls.map((src) => element("source", { src })));
  audio.volume = Math.min(1, corpus.clipRms / roles.rms?.value(row) || 1); // no louder than a clip
  if (isExcerpt) confine(audio, startOf(row), endOf(row));
  const channels = roles.audio_channel?.value(row) ? ", with all its audio channels" : "";
  const excerpt = isExcerpt ? `, ${clock(startOf(row))} to ${clock(endOf(row))}` : "";
  const figure = element(
    "figure",
    { class: "track" },
    audio,
    element("figcaption", {}, element("b", {}, name), ` from the library's file${excerpt}${channels}`),
  );
  const fail = () =>
    figure.replaceWith(refuse(`the browser cannot find ${wholePath(path)}, or does not know its format`));
  for (const target of [audio, audio.lastChild]) target.addEventListener("error", fail);
  return figure;
}

// A sound with no clip plays from its file. So can all of one that is longer than its clip.
function players(row, tracks) {
  const clip = tracks.find((track) => track.seed === undefined);
  const [clips, hasFile] = [tracks.map(clipPlayer), corpus.library.root && roles.path?.has(row)];
  if (!clip) {
    if (!hasFile) return [cannotPlay("This sound", "the report has its statistics, but knows of no file."), ...clips];
    const advice = "Make the report with a higher --limit, or a --where that chooses it, to give it a clip.";
    const refuse = (why) => cannotPlay("This sound", `it has no clip, and ${why}. ${advice}`);
    return [recordingPlayer(row, "Original", refuse), ...clips];
  }
  if (hasFile && roles.duration?.value(row) > clip.seconds + 0.1) {
    const refuse = (why) => hint(`Only its first ${clip.seconds} s can be heard, as ${why}.`);
    clips.splice(1, 0, recordingPlayer(row, `All ${brief(roles.duration.value(row))} s`, refuse));
  }
  return clips;
}
