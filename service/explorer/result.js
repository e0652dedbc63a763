// A finished job: its summary, its picture, its player and its downloads.

import { address, ask, fileAt, key } from "./api.js";
import { showErrors } from "./errors.js";
import { byId, element, fillList, rounded } from "./page.js";
import { loadPlayer, pause } from "./player.js";

const DOWNLOADS = [
  ["NetCDF", "result", "netcdf", "nc"],
  ["NPZ", "result", "npz", "npz"],
  ["CSV", "result", "csv", "csv"],
  ["JSON", "result", "json", "json"],
  ["SVG", "plot", "svg", "svg"],
  ["GIF", "plot", "gif", "gif"],
];

export function hideResult() {
  pause();
  for (const id of ["result", "picture", "animation"]) byId(id).hidden = true;
}

export async function showResult(job) {
  const result = await ask(job.links.result);
  const playable = job.kind === "simulation" && !result.omitted;
  byId("summary").textContent = result.reason ?? summaries[job.kind](result).filter(Boolean).join(" ");
  fillList("warnings", result.warnings);
  const offered = DOWNLOADS.filter(([name]) => name !== "GIF" || job.kind === "simulation");
  byId("downloads").replaceChildren("Download", ...offered.map((download) => downloadButton(job, ...download)));
  byId("player").hidden = !playable;
  byId("result").hidden = false;
  if (playable) loadPlayer(result);
  byId("picture-link").href = await showImage("picture", job.links.plot);
  if (job.kind === "simulation" && !playable) await showImage("animation", `${job.links.plot}?format=gif`);
}

const summaries = {
  simulation: ({ summary: { front, pattern, error_estimate } }) => [
    front && `The front moves at ${rounded(front.speed)}.`,
    front?.c_min != null && `The linear speed c_min is ${rounded(front.c_min)}.`,
    pattern && `The pattern has wavelength ${rounded(pattern.wavelength)} and speed ${rounded(pattern.speed)}.`,
    `The estimated relative error is ${rounded(error_estimate, 2)}.`,
  ],
  front: ({ selection, speed, summary }) => [
    `A ${selection ?? ""} ${summary.shape} at speed ${rounded(speed)}.`,
    summary.oscillating_tail && "Its tail oscillates.",
  ],
  wavetrain: ({ speed, period, stable }) => [
    `A wave at speed ${rounded(speed)}, with period ${rounded(period)}.`,
    stable != null && `On this loop it is ${stable ? "stable" : "unstable"}.`,
  ],
};

async function showImage(id, path) {
  URL.revokeObjectURL(byId(id).src);
  return Object.assign(byId(id), { src: await fileAt(path), hidden: false }).src;
}

function downloadButton(job, name, link, format, extension) {
  const path = `${job.links[link]}?format=${format}`;
  const onclick = async () => {
    try {
      // A plain link streams to disk, but cannot carry a key.
      const href = key.get() ? await fileAt(path) : address(path);
      element("a", { href, download: `epiwave-${job.id}.${extension}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (problem) {
      showErrors("job", problem);
    }
  };
  return element("button", { type: "button", onclick }, name);
}
