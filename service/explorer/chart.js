// Line charts and maps on a canvas.

import { rounded } from "./page.js";

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const VIRIDIS = ["440154", "472d7b", "3b528b", "2c728e", "21918c", "28ae80", "5ec962", "addc30", "fde725"];
const SHADES = Array.from({ length: 256 }, (_, level) => shade(level / 256));
const MASKED = [217, 217, 217];

function shade(fraction) {
  const place = fraction * (VIRIDIS.length - 1);
  const channel = (stop, at) => parseInt(VIRIDIS[Math.floor(place) + stop].slice(at, at + 2), 16);
  return [0, 2, 4].map((at) => channel(0, at) + (place % 1) * (channel(1, at) - channel(0, at)));
}

export function cleared(canvas) {
  const ratio = window.devicePixelRatio;
  Object.assign(canvas, { width: canvas.clientWidth * ratio, height: canvas.clientHeight * ratio });
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  return Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
}

function ticks([low, high], count) {
  const rough = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * unit).find((size) => size >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function padded([low, high]) {
  const room = 0.05 * (high - low > 1e-9 * Math.abs(high) ? high - low : Math.abs(high) || 1);
  return [low - room, high + room];
}

// Draws ticks and labels round `box`, and returns the maps from values to pixels.
function drawAxes(pen, box, xRange, yRange, xLabel, yLabel, grid) {
  const toX = (x) => box.left + (box.width * (x - xRange[0])) / (xRange[1] - xRange[0]);
  const toY = (y) => box.top + (box.height * (yRange[1] - y)) / (yRange[1] - yRange[0]);
  const write = (text, x, y, textAlign) => Object.assign(pen, { fillStyle: "#566270", textAlign }).fillText(text, x, y);
  for (const y of ticks(yRange, 6)) {
    write(rounded(y), box.left - 6, toY(y), "right");
    if (grid) Object.assign(pen, { fillStyle: y ? "#e6e9ed" : "#7b8692" }).fillRect(box.left, toY(y), box.width, 1);
  }
  for (const x of ticks(xRange, Math.max(5, box.width / 70))) {
    write(rounded(x), toX(x), box.top + box.height + 11, "center");
  }
  write(xLabel, box.left + box.width / 2, box.top + box.height + 27, "center");
  write(yLabel, box.left, 9, "left");
  return [toX, toY];
}

const plotBox = (canvas, right = 14) => ({
  left: 52,
  top: 22,
  width: canvas.clientWidth - 52 - right,
  height: canvas.clientHeight - 58,
});

// `lines` is a list of [name, values]; a null leaves a gap. One line's name labels the axis.
export function drawLines(canvas, { x, lines, xLabel, range }) {
  const [pen, box] = [cleared(canvas), plotBox(canvas)];
  const [toX, toY] = drawAxes(pen, box, [x[0], x.at(-1)], padded(range), xLabel, "", true);
  let legend = box.left;
  for (const [index, [name, values]] of lines.entries()) {
    const colour = COLOURS[index % COLOURS.length];
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 2, textAlign: "left" });
    pen.fillText(name, legend, 9);
    legend += pen.measureText(name).width + 16;
    pen.beginPath();
    for (const [at, value] of values.entries()) {
      if (value != null) pen[values[at - 1] == null ? "moveTo" : "lineTo"](toX(x[at]), toY(value));
    }
    pen.stroke();
  }
}

// `rows` run from the lowest y to the highest.
export function drawMap(canvas, { rows, domain, name, range: [low, high] }) {
  const [pen, box] = [cleared(canvas), plotBox(canvas, 76)];
  const shape = (domain.x[1] - domain.x[0]) / (domain.y[1] - domain.y[0]);
  if (shape > 0.2 && shape < 5) {
    box.width = Math.min(box.width, box.height * shape);
    box.height = box.width / shape;
  }
  const level = (value) => Math.max(0, Math.min(255, Math.floor((256 * (value - low)) / (high - low || 1))));
  paint(pen, box, rows.map((row) => row.map((value) => (value == null ? MASKED : SHADES[level(value)]))));
  drawAxes(pen, box, domain.x, domain.y, "x", `${name} at each x and y`, false);
  const bar = { ...box, left: box.left + box.width + 10, width: 10 };
  paint(pen, bar, SHADES.map((colour) => [colour]));
  pen.fillText(rounded(high, 3), bar.left + 14, bar.top + 6);
  pen.fillText(rounded(low, 3), bar.left + 14, bar.top + bar.height - 6);
}

function paint(pen, box, rows) {
  const image = new ImageData(rows[0].length, rows.length);
  for (const [y, row] of rows.entries()) {
    const start = (rows.length - 1 - y) * row.length;
    for (const [x, colour] of row.entries()) image.data.set([...colour, 255], 4 * (start + x));
  }
  const source = new OffscreenCanvas(image.width, image.height);
  source.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(source, box.left, box.top, box.width, box.height);
}
