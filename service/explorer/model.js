// The model: its choice, its text, its typeset form and its parameters.

import { numeric, readEntries, writeEntries } from "./entries.js";
import { byId, element, rounded } from "./page.js";

const MATHML = "http://www.w3.org/1998/Math/MathML";
const TAGS = new Set("math mrow mi mn mo mtext mspace mfrac msqrt msub msup msubsup".split(" "));
const ATTRIBUTES = new Set("display mathvariant stretchy fence form width".split(" "));

let entry = null; // The catalogue model that was last chosen.
let values = new Map(); // Each parameter, as typed.

const isTyped = () => byId("catalogue").value === "";

export function showCatalogue(models) {
  const options = models.map(({ name, title }) => new Option(`${name}: ${title}`, name));
  byId("catalogue").replaceChildren(...options, new Option("your own equations", ""));
}

export function loadModel(chosen) {
  entry = chosen;
  values = new Map(Object.entries({ ...entry.parameters, ...entry.example.parameters }));
  byId("about").textContent = `${entry.citation}. ${entry.notes}`;
  writeEntries(byId("equations"), entry.equations, "'");
  writeEntries(byId("definitions"), entry.definitions);
  writeEntries(byId("disease-free"), entry.disease_free);
  writeEntries(byId("defaults"), Object.fromEntries(values));
  byId("infected").value = entry.infected.join(", ");
  byId("parameters").replaceChildren();
  showParameters();
}

export function startTyping() {
  byId("catalogue").value = "";
  byId("about").textContent = "";
  byId("editor").open = true;
}

// The `model` and `parameters` of every request.
export function modelRequest() {
  if (!isTyped()) {
    const changed = [...values].filter(([name, value]) => value !== entry.parameters[name]);
    return { model: entry.name, ...(changed.length && { parameters: Object.fromEntries(changed) }) };
  }
  const model = equationsAndFlows(readEntries(byId("equations")));
  const infected = byId("infected").value.split(/[\s,]+/).filter(Boolean);
  const definitions = readEntries(byId("definitions"));
  const free = readEntries(byId("disease-free"));
  if (Object.keys(definitions).length) model.definitions = definitions;
  if (infected.length) model.infected = infected;
  if (infected.length || Object.keys(free).length) model.disease_free = free;
  values = new Map(Object.entries(readEntries(byId("defaults"))).map(([name, text]) => [name, numeric(text)]));
  showParameters();
  model.parameters = Object.fromEntries(values);
  return { model };
}

// A line with an arrow is a flow: `S -> I = beta*S*I`, or `I -> R = after tau`.
function equationsAndFlows(entries) {
  const isFlow = ([key]) => /->|→/.test(key);
  const flow = ([key, text]) => [key, /^after\s+[\w(.]/.test(text) ? { after: text.slice(6) } : text];
  const lines = Object.entries(entries);
  const equations = Object.fromEntries(lines.filter((line) => !isFlow(line)));
  return { equations, ...(lines.some(isFlow) && { flows: Object.fromEntries(lines.filter(isFlow).map(flow)) }) };
}

// Rows are kept while their values agree, since one of them may be under the user's finger.
function showParameters() {
  const rows = [...byId("parameters").children];
  const current = ([name, value], index) =>
    rows[index].dataset.field === `parameters.${name}` &&
    String(numeric(rows[index].querySelector(".value").value)).trim() === String(value).trim();
  if (rows.length === values.size && [...values].every(current)) return;
  byId("parameters").replaceChildren(...[...values].map(([name, value]) => parameterRow(name, value)));
}

function parameterRow(name, value) {
  const known = !isTyped() && Object.hasOwn(entry.parameter_info, name);
  const info = known ? entry.parameter_info[name] : {};
  const box = element("input", { className: "value", id: `value-${name}`, value });
  const slider = element("input", { type: "range", ariaLabel: `${name} slider` });
  const label = element("label", { htmlFor: box.id }, element("b", {}, name), info.meaning ?? "");
  const changed = () => {
    values.set(name, numeric(box.value));
    writeEntries(byId("defaults"), Object.fromEntries(values));
  };
  fitSlider(slider, value, info);
  slider.oninput = () => {
    box.value = rounded(Number(slider.value));
    changed();
  };
  box.oninput = () => {
    fitSlider(slider, numeric(box.value), info);
    changed();
  };
  const row = element("div", { className: "parameter" }, label, slider, box);
  row.dataset.field = `parameters.${name}`;
  return row;
}

// From zero to four times the value, in round steps, within what the model allows.
function fitSlider(slider, value, info) {
  if (typeof value !== "number") return;
  const reach = 4 * Math.abs(value) || 1;
  const step = 10 ** Math.floor(Math.log10(reach / 100));
  const least = info.minimum ?? (info.exclusive_minimum == null ? null : info.exclusive_minimum + step);
  const min = least ?? (value < 0 || info.meaning ? -Math.ceil(reach / step) * step : 0);
  Object.assign(slider, { step, min, max: Math.min(info.maximum ?? Infinity, reach), value });
}

export function showTypeset({ latex, mathml }) {
  const lines = ["equations", "definitions"].flatMap((part) =>
    Object.keys(latex[part]).map((name) => {
      const parsed = new DOMParser().parseFromString(mathml[part][name], "application/xml");
      return parsed.documentElement.localName === "math"
        ? copied(parsed.documentElement)
        : element("code", {}, latex[part][name]);
    }),
  );
  byId("typeset").replaceChildren(...lines);
}

// Rebuilt from known tags and attributes alone, so nothing else can reach the page.
function copied(node) {
  if (node.nodeType !== Node.ELEMENT_NODE) return node.textContent;
  const copy = document.createElementNS(MATHML, TAGS.has(node.localName) ? node.localName : "mrow");
  for (const { name, value } of node.attributes) if (ATTRIBUTES.has(name)) copy.setAttribute(name, value);
  copy.append(...[...node.childNodes].map(copied));
  return copy;
}
