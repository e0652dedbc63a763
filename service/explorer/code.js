// The present request as curl or Python. A key is named by its variable, never written out.

import { address, key, Problem } from "./api.js";
import { jobRequest } from "./job.js";
import { modelRequest } from "./model.js";
import { byId } from "./page.js";
import { dispersionState } from "./theory.js";

export function showCode() {
  byId("copied").value = "";
  try {
    const write = byId("language").value === "curl" ? asCurl : asPython;
    byId("code").textContent = write(chosenRequest(), byId("route").value === "job");
  } catch (problem) {
    if (!(problem instanceof Problem)) throw problem;
    byId("code").textContent = `# ${problem.message}`;
  }
}

export async function copyCode() {
  getSelection().selectAllChildren(byId("code"));
  try {
    await navigator.clipboard.writeText(byId("code").textContent);
    byId("copied").value = "Copied.";
  } catch {
    // Browsers keep the clipboard from pages that are served over plain HTTP by another machine.
    byId("copied").value = "Selected: copy it with the keyboard.";
  }
}

function chosenRequest() {
  const route = byId("route").value;
  if (route === "job") return jobRequest();
  const state = route === "dispersion" ? dispersionState : undefined;
  return { path: `/v1/analysis/${route}`, body: { ...modelRequest(), state } };
}

function written(body) {
  const fields = Object.entries(body).filter(([, value]) => value !== undefined);
  const inline = (value) => JSON.stringify(value, null, 1).replace(/,\n */g, ", ").replace(/\n */g, "");
  return `{\n${fields.map(([name, value]) => `    "${name}": ${inline(value)}`).join(",\n")}\n}`;
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function asCurl({ path, body }, isJob) {
  const parts = [
    `curl ${quoted(address(path))}`,
    "-H 'Content-Type: application/json'",
    key.get() && '-H "Authorization: Bearer $EPIWAVE_API_KEY"',
    isJob && "-H 'Prefer: wait=60'",
    `-d ${quoted(written(body))}`,
  ];
  return parts.filter(Boolean).join(" \\\n  ");
}

function asPython({ path, body }, isJob) {
  const headers = key.get() ? ', headers={"Authorization": "Bearer " + os.environ["EPIWAVE_API_KEY"]}' : "";
  const waiting = [
    'while not answer.get("finished", True):',
    '    answer = api.get(answer["links"]["self"], headers={"Prefer": "wait=30"}).json()',
    'if answer["status"] == "succeeded":',
    '    answer = api.get(answer["links"]["result"]).json()',
  ];
  return [
    ...(key.get() ? ["import os"] : []),
    "import httpx\n",
    `api = httpx.Client(base_url=${JSON.stringify(address("/"))}, timeout=60${headers})`,
    `request = ${written(body)}`,
    `answer = api.post("${path}", json=request).json()`,
    ...(isJob ? waiting : []),
    isJob ? 'print(answer.get("summary") or answer)' : "print(answer)",
  ].join("\n");
}
