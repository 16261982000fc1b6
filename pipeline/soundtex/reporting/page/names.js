// The names on the map: of each sound if there are few, or else of each category at its heart.
"use strict";

const MOST_NAMED = 60; // with no more sounds in view, each has its name beside it
const NAME_HEIGHT = 16;
const ruler = element("canvas").getContext("2d");

// A box is {x, y, width, height}, with x and y at its middle.
const overlap = (a, b) =>
  2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
const dotBox = (row) => ({ x: map.xs[row], y: map.ys[row], width: 2 * map.radius, height: 2 * map.radius });

// A sound's id without its folders and its suffix.
const fileStem = (row) => idOf(row).replace(/^.*\/|\.\w{2,4}(?=$|@)/g, "");

// The first free box above, below, right or left of a dot; undefined if there is none.
function freeBox(row, width, taken) {
  const [across, down] = [width, NAME_HEIGHT].map((length) => length / 2 + map.radius + 2);
  const boxes = [
    [0, -down],
    [0, down],
    [across, 0],
    [-across, 0],
  ].map(([x, y]) => ({
    x: Math.max(width / 2, Math.min(map.xs[row] + x, map.width - width / 2)),
    y: map.ys[row] + y,
    width,
    height: NAME_HEIGHT,
  }));
  return boxes.find((box) => !taken.some((other) => overlap(box, other)));
}

// A name that finds no room is left out. A category's may cover dots, and a sound's may not.
function drawNames(rows) {
  const [column, few] = [columnNamed(view.colour), rows.length <= MOST_NAMED];
  const named = few ? d3.sort(rows, (row) => row !== selection.chosen) : categoryHearts(column, rows);
  const [taken, marks] = [few ? rows.map(dotBox) : [], []];
  const font = (ruler.font = `${few ? "" : "600"} 11px ${getComputedStyle(map.node).fontFamily}`);
  for (const row of named) {
    const name = shortened(few ? fileStem(row) : column.text(row), 24);
    const box = freeBox(row, ruler.measureText(name).width + (few ? 2 : 10), taken);
    if (!box) continue;
    taken.push(box);
    const { x, y, width, height } = box;
    if (!few) marks.push(element("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 5 }));
    const fill = few ? "" : d3.color(colourOf(row)).darker(1.3);
    marks.push(element("text", { x, y, style: { font, fill } }, name));
  }
  byId("names").replaceChildren(...marks);
}

// For each category of the legend, the row where its dots lie thickest, if they are most of the dots there.
function categoryHearts(column, rows) {
  if (!colouring.named) return [];
  const [{ xs, ys }, { codes }] = [map, column];
  const sample = rows.slice(0, 1200);
  const near = (row, others) =>
    others.filter((other) => Math.abs(xs[row] - xs[other]) + Math.abs(ys[row] - ys[other]) < 50).length;
  const members = d3.group(sample, (row) => codes[row]);
  return colouring.named.flatMap((code) => {
    const own = members.get(code) ?? [];
    const heart = d3.greatest(own.slice(0, 40), (row) => near(row, own));
    return own.length && near(heart, own) > Math.max(2, near(heart, sample) / 2) ? [heart] : [];
  });
}
