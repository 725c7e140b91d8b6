// The datasets and jobs that the page has seen, and the pickers that offer them.

import * as api from "./api.js";
import { counted, fill, h } from "./dom.js";

export const datasets = new Map();
export const jobs = new Map();

export const newestFirst = (things) => [...things.values()].sort((a, b) => b.created_at.localeCompare(a.created_at));

export function learn(things, items) {
  for (const item of items) things.set(item.id, item);
  for (const select of document.querySelectorAll("select[data-picks]")) offer(select, select.value);
}

export async function dataset(id) {
  if (!datasets.has(id)) learn(datasets, [await api.json(api.datasetPath(id))]);
  return datasets.get(id);
}

/** The request, up the chain of fits, that names the dataset. */
export function origin(request) {
  const fit = jobs.get(request.fit);
  return fit && !request.dataset ? origin(fit.request) : request;
}

/** What a job is about, in the user's words. */
export function subject({ request }) {
  const fit = jobs.get(request.fit);
  if (fit) return subject(fit);
  const about = request.formula ?? request.outcome ?? request.variable ?? request.variables ?? request.labels ?? "";
  return Array.isArray(about) || typeof about === "string" ? [about].flat().join(", ").slice(0, 200) : "";
}

export function time({ created_at }) {
  const when = new Date(created_at);
  const today = when.toDateString() === new Date().toDateString();
  return when.toLocaleString("en-GB", today ? { timeStyle: "medium" } : { dateStyle: "medium" });
}

export const fits = () => newestFirst(jobs).filter((job) => job.result?.estimates.length && !job.request.by);

/** Fills a picker of datasets or of fits. An id that the page has not seen stays on offer. */
export function offer(select, chosen) {
  const choices = new Map(
    select.dataset.picks === "dataset"
      ? newestFirst(datasets).map((each) => [each.id, [each.name ?? each.id, counted(each.rows, "row"), time(each)]])
      : fits().map((each) => [each.id, [each.request.method, subject(each), time(each)]]),
  );
  if (chosen && !choices.has(chosen)) choices.set(chosen, [chosen]);
  const options = [...choices].map(([value, parts]) => h("option", { value }, parts.filter(Boolean).join(" · ")));
  fill(select, h("option", { value: "" }, choices.size ? "—" : "None yet"), options);
  select.value = chosen ?? "";
}
