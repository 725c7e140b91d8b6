// Calls to the public API. Paths are relative, so that the page also works under a gateway's prefix.

import { reconnected } from "./connection.js";
import { write } from "./json.js";
import { askForKey } from "./key.js";
import { state, update } from "./state.js";

export const address = new URL(".", location).href.slice(0, -1);

const failure = (code, message) => Object.assign(new Error(message), { code });

function connectionLost() {
  update({ isConnected: false });
  return failure("connection_lost", "The service did not answer.");
}

export const aliasPath = (name) => `v1/aliases/${encodeURIComponent(name)}`;

export const jobPath = (id, ...more) => ["v1/jobs", ...[id, ...more].map(encodeURIComponent)].join("/");

export const datasetPath = (id) => `v1/datasets/${encodeURIComponent(id)}`;

/** A reply that is no refusal. Unless `quiet`, it asks for a key where the service wants one. */
export async function call(path, { quiet = false, headers = {}, ...options } = {}) {
  for (;;) {
    const sent = state.key;
    const authorization = sent ? { Authorization: `Bearer ${sent}` } : {};
    const reply = await fetch(path, { ...options, headers: { ...headers, ...authorization } }).catch((error) => {
      throw error.name === "AbortError" ? error : connectionLost();
    });
    if ([502, 504].includes(reply.status)) throw connectionLost(); // A proxy answers for a service that is down.
    if (reply.ok) return reply;
    const { code, detail = `The service answered with status ${reply.status}.` } = await reply.json().catch(() => ({}));
    if (reply.status !== 401 || quiet) throw failure(code, detail);
    if (sent === state.key && !(await askForKey(sent && "That key is unknown or revoked."))) {
      throw failure(code, "This service needs a key. Choose “Change key” above to give one.");
    }
  }
}

export const json = async (path, options) => (await call(path, options)).json();

export const text = async (path, options) => (await call(path, options)).text();

/** `body` is a Map, or anything else that `write` takes. */
export const send = (method, path, body, options) =>
  json(path, { method, body: write(body), headers: { "Content-Type": "application/json" }, ...options });

/** Each page of a list's items, as it arrives. */
export async function* pages(path, parameters, options) {
  for (let cursor = ""; cursor !== null;) {
    const page = await json(`${path}?${new URLSearchParams({ ...parameters, ...(cursor && { cursor }) })}`, options);
    yield page.items;
    cursor = page.next_cursor;
  }
}

/** Tells `onProgress` of each step, and returns when the job has ended. It outlasts a restart of the service. */
export async function follow(id, onProgress, signal) {
  for (;;) {
    try {
      // EventSource cannot send the key.
      for await (const [name, data] of events(await call(jobPath(id, "events"), { signal }))) {
        if (name === "end") return;
        onProgress(JSON.parse(data));
      }
    } catch (error) {
      if (error instanceof TypeError) connectionLost();
      else if (!["connection_lost", "unavailable"].includes(error.code)) throw error;
    }
    await reconnected();
  }
}

async function* events(reply) {
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) {
      const event = block.match(/^event: (\w+)\ndata: (.*)$/s);
      if (event) yield event.slice(1);
    }
  }
}
