// Finding, making and filling elements. Text from anywhere else is only ever set as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function fillList(id, lines) {
  byId(id).replaceChildren(...[...new Set(lines)].filter(Boolean).map((line) => element("li", {}, line)));
}

export function rounded(value, digits = 5) {
  if (value == null) return "none";
  const near = Number(value.toPrecision(digits));
  return near && (Math.abs(near) < 1e-4 || Math.abs(near) >= 1e6) ? near.toExponential() : String(near);
}

// Runs `work` again after each call, one run at a time, so a dragged slider queues nothing up.
export function coalesced(work) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await work();
      }
    } finally {
      running = false;
    }
  };
}
