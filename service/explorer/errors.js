// Showing each error under the field that it is about.

import { Problem } from "./api.js";
import { byId, element } from "./page.js";

export function clearErrors(source) {
  for (const note of document.querySelectorAll(`.error[data-source="${source}"]`)) {
    note.parentElement.querySelector("[aria-invalid]")?.removeAttribute("aria-invalid");
    note.remove();
  }
}

// `source` is also the field for errors that name none. `request` is what was sent.
export function showErrors(source, problem, request = {}) {
  if (!(problem instanceof Problem)) throw problem;
  clearErrors(source);
  if (problem.status === 401) byId("key-form").hidden = false;
  const whole = { field: problem.status === 401 ? "key" : source, message: problem.message };
  for (const { field, message, position } of problem.errors.length ? problem.errors : [whole]) {
    const holder = holderOf(field) ?? holderOf(source);
    if ([...holder.querySelectorAll(".error")].some((old) => old.firstChild.data === message)) continue;
    const note = element("p", { className: "error", role: "alert" }, message);
    const text = field.split(".").reduce((part, name) => part?.[name], request);
    if (position && typeof text === "string") note.append(pointedAt([...text], position - 1));
    note.dataset.source = source;
    holder.append(note);
    holder.querySelector(".value, :scope > label > :is(input, textarea)")?.setAttribute("aria-invalid", "true");
    holder.closest("details")?.setAttribute("open", "");
  }
}

function holderOf(field) {
  const holders = [...document.querySelectorAll("[data-field]")];
  const enclosing = holders.filter(({ dataset }) => `${field}.`.startsWith(`${dataset.field}.`));
  return enclosing.sort((a, b) => b.dataset.field.length - a.dataset.field.length)[0];
}

function pointedAt(letters, index) {
  const [before, after] = [letters.slice(0, index), letters.slice(index + 1)];
  return element("code", {}, before.join(""), element("mark", {}, letters[index] ?? " "), after.join(""));
}
