// Making elements, and writing numbers. A user's text only ever enters the page as a text node.
"use strict";

const byId = (id) => document.getElementById(id);

// An attribute such as `onclick` is a listener, and `style` an object. What is missing or false is left out.
function element(tag, attributes = {}, ...children) {
  const drawn = ["svg", "circle", "path", "text", "rect"].includes(tag);
  const made = drawn ? document.createElementNS(d3.namespaces.svg, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(made.style, value);
    else if ((value ?? false) !== false) made.setAttribute(name, value);
  }
  made.append(...children.filter((child) => child !== null && child !== false));
  return made;
}

const hint = (text) => element("p", { class: "hint" }, text);
const swatch = (colour) => element("i", { class: "swatch", style: { background: colour } });

// Replace an element's children. The keyboard's focus goes to the new one with the same `data-key`.
function refill(parent, children) {
  const key = parent.contains(document.activeElement) ? document.activeElement.dataset.key : undefined;
  parent.replaceChildren(...children);
  if (key !== undefined) parent.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

// Give a canvas a pixel for each of the screen's, and return a context that draws in CSS pixels.
function fitCanvas(canvas, width, height) {
  const density = Math.min(devicePixelRatio, 2);
  const size = [width, height].map((length) => Math.max(1, Math.round(length * density)));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.setTransform(density, 0, 0, density, 0, 0);
  context.clearRect(0, 0, width, height);
  return context;
}

// Wrap a drawing function, so that any number of calls draw once, in the next frame.
function oncePerFrame(draw) {
  let waiting = false;
  return () => {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      draw();
    });
  };
}

const count = d3.format(",");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const shortened = (text, most) => (text.length > most ? `…${text.slice(1 - most)}` : text);
const rounded = (number, digits = 6) => Number(number.toFixed(digits));

function brief(value) {
  if (typeof value !== "number" || Number.isInteger(value)) return String(value);
  return String(Math.abs(value) < 100 ? Number(value.toPrecision(3)) : Math.round(value));
}

// Seconds as m:ss or h:mm:ss, with a fraction if there is one.
function clock(seconds) {
  const [whole, fraction] = String(rounded(seconds, 2)).split(".");
  const [hours, minutes, rest] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  const two = d3.format("02");
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(rest)}${fraction ? `.${fraction}` : ""}`;
}
