// Keeps the state's datasets, jobs and aliases fresh, and says in the user's words what each is.

import * as api from "./api.js";
import { counted } from "./dom.js";
import { write } from "./json.js";
import { state, update } from "./state.js";

const PAGE = 200;
const MOST_ITEMS = 20_000;
const BUSY_SECONDS = 2;
const IDLE_SECONDS = 10;

export const methods = new Map();

export const newestFirst = (things) => [...things.values()].sort((a, b) => b.created_at.localeCompare(a.created_at));

export const isUnfinished = ({ status }) => status === "queued" || status === "running";

/** `kind` is "datasets" or "jobs". Results are not kept, since they can be large. */
export function learn(kind, items) {
  const fresh = items.filter(({ id, status }) => !state[kind].has(id) || state[kind].get(id).status !== status);
  for (const item of fresh) state[kind].set(item.id, { ...item, result: undefined });
  if (fresh.length) update({ [kind]: state[kind] });
}

export function forget(kind, ids) {
  if (ids.filter((id) => state[kind].delete(id)).length) update({ [kind]: state[kind] });
}

/** By its id, an alias, or the id of the job that saved it. */
export async function dataset(id) {
  if (state.datasets.has(id)) return state.datasets.get(id);
  const found = await api.json(api.datasetPath(id));
  learn("datasets", [found]);
  return found;
}

/** With `all` it reads every page, and otherwise only as far as it finds something new. */
async function refreshList(kind, parameters, all, options) {
  const [before, seen] = [newestFirst(state[kind]), new Set()];
  let oldest = "";
  for await (const items of api.pages(`v1/${kind}`, { ...parameters, limit: PAGE }, options)) {
    const reachesKnown = items.some(({ id }) => before.some((each) => each.id === id));
    for (const { id } of items) seen.add(id);
    learn(kind, items);
    oldest = items.length < PAGE ? "" : items.at(-1).created_at;
    if ((reachesKnown && !all) || seen.size >= MOST_ITEMS) break;
  }
  const deleted = before.filter(({ id, created_at }) => created_at > oldest && !seen.has(id));
  forget(
    kind,
    deleted.map(({ id }) => id),
  );
}

export async function refreshAliases(options) {
  const aliases = new Map();
  for await (const items of api.pages("v1/aliases", { limit: PAGE }, options)) {
    for (const { name, target } of items) aliases.set(name, target);
    if (aliases.size >= MOST_ITEMS) break;
  }
  if (write(aliases) !== write(state.aliases)) update({ aliases });
}

export const refresh = (all, options) =>
  Promise.all([
    refreshList("datasets", {}, all, options),
    refreshList("jobs", { view: "summary" }, all, options),
    refreshAliases(options),
  ]);

let timer;

/** Looks again soon while a job is unfinished, and otherwise now and then, as long as the tab is in view. */
export function keepFresh() {
  clearTimeout(timer);
  const look = async () => {
    // A lost connection shows by itself, and any other failure in the next thing that the user asks for.
    if (!document.hidden && state.isConnected) await refresh(false, { quiet: true }).catch(() => {});
    keepFresh();
  };
  timer = setTimeout(look, 1000 * ([...state.jobs.values()].some(isUnfinished) ? BUSY_SECONDS : IDLE_SECONDS));
}

export const aliasesOf = (id) => [...state.aliases].filter(([, target]) => target === id).map(([name]) => `@${name}`);

export const supports = (method, later) => Boolean(methods.get(method)?.capabilities.includes(later));

/** The request, up the chain of fits, that names the dataset. */
function origin(request) {
  const fit = state.jobs.get(request.fit);
  return fit && !request.dataset ? origin(fit.request) : request;
}

/** What a job is about. */
export function subject({ request }) {
  const fit = state.jobs.get(request.fit);
  if (fit) return subject(fit);
  const about = request.formula ?? request.outcome ?? request.variable ?? request.variables ?? request.labels ?? "";
  return Array.isArray(about) || typeof about === "string" ? [about].flat().join(", ").slice(0, 200) : "";
}

/** What tells a job from others with the same subject. */
export function particulars({ id, request }) {
  const fitted = state.jobs.get(request.fit)?.request ?? request;
  const { vcov, where, weights, by } = { ...fitted, ...request };
  const data = origin(request).dataset;
  const errors = vcov?.type ? [vcov.type, vcov.by?.join(", ")].filter(Boolean).join(" by ") : vcov;
  return [
    ...aliasesOf(id),
    data && datasetName(data),
    errors && `vcov ${errors}`,
    where && `where ${where}`,
    weights && `weights ${weights}`,
    by && `by ${by.join(", ")}`,
  ]
    .filter(Boolean)
    .map((text) => String(text).slice(0, 100));
}

export const datasetName = (id) => aliasesOf(id)[0] ?? state.datasets.get(id)?.name ?? id;

export function time({ created_at }) {
  const when = new Date(created_at);
  const isToday = when.toDateString() === new Date().toDateString();
  return when.toLocaleString("en-GB", { timeStyle: "medium", ...(!isToday && { dateStyle: "medium" }) });
}

const line = (parts) => parts.filter(Boolean).join(" · ");

export const jobLine = (job) => line([job.request.method, subject(job), ...particulars(job), time(job)]);

export const datasetLine = (each) =>
  line([...aliasesOf(each.id), each.name ?? each.id, counted(each.rows, "row"), time(each)]);

/** Whether the text holds each word of the search. */
export const matches = (text, search) =>
  search
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.toLowerCase().includes(word));
