// Wiring the page together.

import { ask, key } from "./api.js";
import { copyCode, showCode } from "./code.js";
import { clearErrors, showErrors } from "./errors.js";
import { cancelJob, loadExample, runJob, showKind } from "./job.js";
import { loadModel, showCatalogue, startTyping } from "./model.js";
import { byId } from "./page.js";
import { hideResult } from "./result.js";
import { refreshTheory } from "./theory.js";

const FIRST_MODEL = "sir-delay-outbreak";
const TYPING_MILLISECONDS = 300;

let typing = null;

async function refresh() {
  showCode();
  await refreshTheory();
  showCode();
}

async function chooseModel() {
  const name = byId("catalogue").value;
  if (!name) {
    startTyping();
    return refresh();
  }
  const entry = await ask(`/v1/models/${name}`);
  if (name !== byId("catalogue").value) return;
  clearErrors("job");
  hideResult();
  loadModel(entry);
  loadExample(entry.example);
  await refresh();
}

async function start() {
  showCatalogue((await ask("/v1/models")).models);
  byId("catalogue").value = FIRST_MODEL;
  await chooseModel();
}

const reporting = (work) => (event) => {
  event?.preventDefault();
  work().catch((problem) => showErrors("model", problem));
};

for (const box of document.querySelectorAll("input, textarea")) {
  Object.assign(box, { spellcheck: false, autocapitalize: "off" });
}
byId("catalogue").onchange = reporting(chooseModel);
byId("parameters").oninput = refresh;
byId("editor").oninput = () => {
  startTyping();
  clearTimeout(typing);
  typing = setTimeout(refresh, TYPING_MILLISECONDS);
};
byId("key-form").onsubmit = reporting(async () => {
  key.set(byId("key").value);
  await (byId("catalogue").length ? refresh() : start());
});
byId("job-form").onsubmit = reporting(runJob);
byId("job-form").oninput = byId("request").oninput = showCode;
byId("kind").onchange = showKind;
byId("cancel").onclick = cancelJob;
byId("copy").onclick = copyCode;

byId("key").value = key.get();
byId("key-form").hidden = !key.get();
showKind();
reporting(start)();
