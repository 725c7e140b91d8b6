// The page's one state. Every card is drawn from it, and changes it only through `update`.

import { parse, write } from "./json.js";

const SAVED = "estimand.state";

export const state = {
  /** The API key, or null. All else belongs to its owner. */
  key: sessionStorage.getItem("estimand.key"),
  /** The id of the dataset that the preview shows and the request reads. */
  dataset: "",
  /** The request being written, as a Map. */
  request: new Map(),
  /** The text of the JSON view while that is open, and otherwise null. */
  json: null,
  /** The id of the job on show, which the address names too. */
  job: "",
  /** The request last written for each method. */
  drafts: new Map(),
  /** The last value of each field that methods share, or null if it was cleared. */
  shared: new Map(),
  isConnected: true,
  /** What is known of the owner's things. Datasets and jobs are by id, and aliases by name. */
  datasets: new Map(),
  jobs: new Map(),
  aliases: new Map(),
};

const KEPT = ["key", "dataset", "request", "json", "drafts", "shared"];
const watchers = [];

/** Calls `draw(source)` after each change of one of the `names`. */
export const watch = (names, draw) => watchers.push({ names, draw });

/** `source` says who made the change, so that a control which is being typed in is not drawn anew. */
export function update(changes, source) {
  const changed = Object.keys(changes).filter((name) => changes[name] instanceof Map || changes[name] !== state[name]);
  Object.assign(state, changes);
  if (changed.some((name) => KEPT.includes(name))) save();
  for (const { names, draw } of watchers) if (names.some((name) => changed.includes(name))) draw(source);
}

function save() {
  try {
    sessionStorage.setItem(SAVED, write(new Map(KEPT.map((name) => [name, state[name]]))));
  } catch {
    sessionStorage.removeItem(SAVED); // Too large to keep. An older draft must not come back in its place.
  }
}

/** What this tab had written before a reload, if that was with the same key. */
export function savedState() {
  const saved = parse(sessionStorage.getItem(SAVED) ?? "{}");
  return saved.size && saved.get("key") === state.key ? Object.fromEntries(saved) : {};
}

/** Another key sees other datasets and jobs, so the page starts again, empty. */
export function changeKey(key) {
  sessionStorage.setItem("estimand.key", key);
  if (!state.datasets.size && !state.jobs.size && !state.dataset) return update({ key });
  sessionStorage.removeItem(SAVED);
  watchers.length = KEPT.length = 0;
  history.replaceState(null, "", location.pathname);
  location.reload();
  return new Promise(() => {}); // The call that was refused is not made again as the new owner.
}
