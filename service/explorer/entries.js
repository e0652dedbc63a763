// Boxes that hold one `name = value` a line.

import { Problem } from "./api.js";

// S, S' and dS/dt all name the equation for S.
const nameOf = (left) => left.trim().replace(/^[d∂](.+)\/[d∂]t$/, "$1").replace(/['′’]$/, "");

export function readEntries(box) {
  const field = box.closest("[data-field]").dataset.field;
  const entries = new Map();
  for (const [index, line] of box.value.split("\n").entries()) {
    if (!line.trim()) continue;
    const [, left, right] = line.match(/^([^=:]+)[=:](.*)$/) ?? [];
    if (!left) throw Problem.at(field, `Line ${index + 1} needs the form name = value.`);
    const name = nameOf(left);
    if (entries.has(name)) throw Problem.at(field, `${name} is given twice.`);
    entries.set(name, right.trim());
  }
  return Object.fromEntries(entries);
}

export function writeEntries(box, entries, mark = "") {
  const lines = Object.entries(entries ?? {}).map(([name, value]) => `${name}${mark} = ${value}`);
  box.value = lines.join("\n");
  box.rows = Math.max(2, lines.length);
}

// What is not plainly a number goes as text, for the service to read or explain.
export const numeric = (text) => (text.trim() && Number.isFinite(Number(text)) ? Number(text) : text);
