// The public API, as any other client would use it.

export class Problem extends Error {
  constructor({ detail, errors = [], status = 0 }) {
    super(detail);
    Object.assign(this, { errors, status });
  }

  static at(field, message) {
    return new Problem({ detail: message, errors: [{ field, message }] });
  }
}

export const key = {
  get: () => sessionStorage.getItem("epiwave-key") ?? "",
  set: (value) => sessionStorage.setItem("epiwave-key", value.trim()),
};

// Relative to the page, which a proxy may have put under a path of its own.
export const address = (path) => new URL(`.${path}`, location.href).href;

export async function send(path, body, method = body ? "POST" : "GET") {
  const headers = { "Content-Type": "application/json" };
  if (key.get()) headers.Authorization = `Bearer ${key.get()}`;
  let reply;
  try {
    reply = await fetch(address(path), { method, headers, body: body && JSON.stringify(body) });
  } catch {
    throw new Problem({ detail: "The service did not answer. Is it still running?" });
  }
  if (reply.ok) return reply;
  const fallback = { detail: `The service answered ${reply.status}.`, status: reply.status };
  throw new Problem(await reply.json().catch(() => fallback));
}

export const ask = async (...request) => (await send(...request)).json();

export const fileAt = async (path) => URL.createObjectURL(await (await send(path)).blob());

// EventSource cannot send a key, so the stream is read by hand.
export async function* events(path) {
  const reader = (await send(path)).body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let part; !(part = await reader.read()).done; ) {
    const lines = (rest + part.value).split("\n");
    rest = lines.pop();
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice(5));
  }
}
