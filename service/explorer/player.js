// Playing a simulation's frames.

import { drawLines, drawMap } from "./chart.js";
import { byId, rounded } from "./page.js";

const MILLISECONDS = 60;

let result = null;
let timer = null;

export function loadPlayer(loaded) {
  result = loaded;
  const names = Object.keys(result.fields).map((name) => new Option(name, name));
  byId("shown").replaceChildren(...(result.y ? [] : [new Option("all fields", "")]), ...names);
  byId("shown").value = result.summary.arrival_variable;
  Object.assign(byId("frame"), { max: result.t.length - 1, value: 0 });
  draw();
  if (!matchMedia("(prefers-reduced-motion)").matches) play();
}

export function pause() {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = "Play";
}

function play() {
  const frame = byId("frame");
  if (frame.value === frame.max) frame.value = 0;
  byId("play").textContent = "Pause";
  timer = setInterval(() => {
    frame.stepUp();
    draw();
    if (frame.value === frame.max) pause();
  }, MILLISECONDS);
}

function draw() {
  if (!result || !byId("screen").clientWidth) return;
  const frame = byId("frame").valueAsNumber;
  const names = byId("shown").value ? [byId("shown").value] : Object.keys(result.fields);
  const { minimum, maximum } = result.summary;
  const range = [Math.min(...names.map((name) => minimum[name])), Math.max(...names.map((name) => maximum[name]))];
  const lines = names.map((name) => [name, result.fields[name][frame]]);
  if (result.y) drawMap(byId("screen"), { rows: lines[0][1], domain: result.domain, name: names[0], range });
  else drawLines(byId("screen"), { x: result.x, lines, xLabel: "x", range });
  byId("clock").value = `t = ${rounded(result.t[frame], 4)}`;
}

byId("play").onclick = () => (timer ? pause() : play());
byId("shown").onchange = draw;
byId("frame").oninput = () => {
  pause();
  draw();
};
window.addEventListener("resize", draw);
