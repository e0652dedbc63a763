// Describing a job, running it with a progress bar, and cancelling it.

import { ask, events, Problem } from "./api.js";
import { numeric, readEntries, writeEntries } from "./entries.js";
import { clearErrors, showErrors } from "./errors.js";
import { modelRequest } from "./model.js";
import { byId } from "./page.js";
import { hideResult, showResult } from "./result.js";

const RECONNECTIONS = 30;

let frames; // The example's, since the form has no field for it.
let running = null;

export function loadExample(example) {
  frames = example.frames;
  byId("t-end").value = example.t_end;
  byId("tolerance").value = example.tolerance ?? "";
  byId("x").value = example.domain.x.join(", ");
  byId("y").value = example.domain.y?.join(", ") ?? "";
  byId("boundary").value = example.domain.boundary;
  writeEntries(byId("initial"), example.initial);
  writeEntries(byId("history"), example.history);
}

export function jobRequest() {
  const kind = byId("kind").value;
  const fields = {
    simulations: simulation,
    fronts: () => ({ speed: given("speed") }),
    wavetrains: () => ({ length: given("length") }),
  };
  return { path: `/v1/${kind}`, body: { ...modelRequest(), ...fields[kind]() } };
}

const given = (id) => (byId(id).value.trim() ? numeric(byId(id).value) : undefined);

const ends = (id) => byId(id).value.split(/[\s,]+/).filter(Boolean).map(numeric);

function simulation() {
  const history = readEntries(byId("history"));
  return {
    domain: { x: ends("x"), y: ends("y").length ? ends("y") : undefined, boundary: byId("boundary").value },
    initial: readEntries(byId("initial")),
    history: Object.keys(history).length ? history : undefined,
    t_end: given("t-end"),
    tolerance: given("tolerance"),
    frames,
  };
}

export function showKind() {
  for (const part of document.querySelectorAll("[data-kind]")) part.hidden = part.dataset.kind !== byId("kind").value;
}

export async function runJob() {
  let request;
  clearErrors("job");
  hideResult();
  byId("run").disabled = true;
  byId("status").value = "";
  byId("progress").value = 0;
  try {
    request = jobRequest();
    const job = await follow(await ask(request.path, request.body));
    if (job.status === "failed") throw new Problem(job.error);
    if (job.status === "succeeded") await showResult(job);
  } catch (problem) {
    showErrors("job", problem, request?.body);
    document.querySelector('.error[data-source="job"]')?.scrollIntoView({ block: "nearest" });
  } finally {
    byId("run").disabled = false;
    byId("cancel").disabled = true;
  }
}

export async function cancelJob() {
  await ask(running.links.cancel, undefined, "POST").catch((problem) => showErrors("job", problem));
}

// A job outlives a restart of the service, so a broken stream is opened again.
async function follow(job) {
  showProgress(job);
  for (let failures = 0; !running.finished; ) {
    try {
      for await (const update of events(job.links.events)) {
        showProgress(update);
        failures = 0;
      }
    } catch (problem) {
      if (++failures > RECONNECTIONS || (problem.status >= 400 && problem.status < 429)) {
        throw new Problem({ detail: `Lost track of job ${job.id}. ${problem.message}` });
      }
      await new Promise((resume) => setTimeout(resume, 1000));
    }
  }
  return running;
}

function showProgress(job) {
  running = job;
  byId("progress").value = job.progress;
  byId("status").value = job.status === "running" ? `running, ${Math.floor(100 * job.progress)}%` : job.status;
  byId("cancel").disabled = Boolean(job.finished);
}
