// Drawing dots on a canvas, fast enough for 200,000 without a graphics card.
"use strict";

const MOST_CIRCLES = 4000; // more dots than this are written straight into the pixels

// Draw layers of dots, the first at the bottom. A layer has `rows`, a `radius`, an `opacity`, and either
// one `colour` or those of `colouring`. `xs` and `ys` have each row's place in CSS pixels.
function drawDots(canvas, width, height, layers, xs, ys) {
  const context = fitCanvas(canvas, width, height);
  const draw = d3.sum(layers, (layer) => layer.rows.length) > MOST_CIRCLES ? stampPixels : drawCircles;
  draw(context, layers, xs, ys);
}

function drawCircles(context, layers, xs, ys) {
  context.strokeStyle = "#fff";
  for (const { rows, radius, opacity, colour } of layers) {
    context.lineWidth = radius / 5;
    context.globalAlpha = opacity;
    for (const row of rows) {
      context.fillStyle = colour ?? colourOf(row);
      context.beginPath();
      context.arc(xs[row], ys[row], radius, 0, 2 * Math.PI);
      context.fill();
      if (radius > 3) context.stroke();
    }
  }
}

// A dot as its pixels' offsets from its centre, in an image of this width, and how much of each it covers.
function dotStamp(radius, width) {
  const [reach, offsets, covers] = [Math.ceil(radius), [], []];
  for (const [x, y] of d3.cross(d3.range(-reach, reach + 1), d3.range(-reach, reach + 1))) {
    const cover = Math.min(radius + 0.5 - Math.hypot(x, y), 1);
    if (cover < 0.1) continue;
    offsets.push(y * width + x);
    covers.push(cover);
  }
  return { reach, offsets: Int32Array.from(offsets), covers };
}

function stampPixels(context, layers, xs, ys) {
  const [{ width, height }, density] = [context.canvas, context.getTransform().a];
  const image = context.createImageData(width, height);
  const pixels = new Int32Array(image.data.buffer).fill(-1); // white; a pixel is 0xAABBGGRR
  const shades = colouring.shades;
  for (const { rows, radius, opacity, colour } of layers) {
    const { reach, offsets, covers } = dotStamp(radius * density, width);
    const inks = Int32Array.from(colouring.palette, (own) => {
      const { r, g, b } = d3.rgb(colour ?? own);
      return r | (g << 8) | (b << 16);
    });
    const alphas = Int32Array.from(covers, (cover) => 256 * cover * opacity);
    for (let i = 0; i < rows.length; i++) {
      const row = rows[i];
      const x = (xs[row] * density + 0.5) | 0;
      const y = (ys[row] * density + 0.5) | 0;
      if (x < reach || y < reach || x >= width - reach || y >= height - reach) continue;
      const ink = inks[shades[row]];
      for (let k = 0; k < offsets.length; k++) {
        const at = y * width + x + offsets[k];
        const old = pixels[at];
        const alpha = alphas[k];
        // Red and blue are blended in one multiplication, as they lie 16 bits apart.
        const redBlue = (Math.imul(ink & 0xff00ff, alpha) + Math.imul(old & 0xff00ff, 256 - alpha)) >>> 8;
        const green = ((ink & 0xff00) * alpha + (old & 0xff00) * (256 - alpha)) >>> 8;
        pixels[at] = 0xff000000 | (redBlue & 0xff00ff) | (green & 0xff00);
      }
    }
  }
  context.putImageData(image, 0, 0);
}
