// The list of recent jobs, kept fresh while the tab is in view.

import * as api from "./api.js";
import { byId, fill, h, reporting } from "./dom.js";
import { jobs, learn, newestFirst, subject, time } from "./known.js";

const AT_FIRST = 12;
const BUSY_SECONDS = 2;
const IDLE_SECONDS = 10;

let limit = AT_FIRST;
let listed = "";
let timer;

export const isUnfinished = ({ status }) => status === "queued" || status === "running";

export const badge = (status) => h("span", { class: `badge ${status}` }, status);

export function noteJobs(seen) {
  const changed = seen.filter((job) => jobs.get(job.id)?.status !== job.status);
  if (changed.length) learn(jobs, changed);
  const shown = newestFirst(jobs).slice(0, limit);
  const state = location.hash + shown.map(({ id, status }) => id + status);
  if (state === listed) return;
  listed = state;
  const focused = document.activeElement.closest("#jobs a")?.hash;
  fill(byId("jobs"), shown.map(entry));
  [...byId("jobs").querySelectorAll("a")].find((link) => link.hash === focused)?.focus({ preventScroll: true });
  byId("no-jobs").hidden = shown.length > 0;
}

function entry(job) {
  const link = h(
    "a",
    { href: `#${job.id}`, "aria-current": location.hash === `#${job.id}` && "true" },
    h("strong", {}, job.request.method),
    job.status !== "succeeded" && badge(job.status),
    h("time", { class: "hint", datetime: job.created_at }, time(job)),
    h("span", { class: "about" }, subject(job)),
  );
  return h("li", {}, link);
}

export async function refreshJobs(options) {
  const { items, next_cursor } = await api.json(`v1/jobs?limit=${limit}`, options);
  const oldest = next_cursor ? items.at(-1).created_at : "";
  const newest = items[0]?.created_at ?? "";
  for (const { id, created_at } of jobs.values()) {
    if (created_at > oldest && created_at < newest && !items.some((job) => job.id === id)) jobs.delete(id);
  }
  noteJobs(items);
  byId("older").hidden = !next_cursor || limit === 1000;
}

export function watchJobs() {
  clearTimeout(timer);
  const look = async () => {
    // A failure shows in the next thing that the user asks for.
    if (!document.hidden) await refreshJobs({ quiet: true }).catch(() => {});
    watchJobs();
  };
  timer = setTimeout(look, 1000 * ([...jobs.values()].some(isUnfinished) ? BUSY_SECONDS : IDLE_SECONDS));
}

byId("older").onclick = reporting("trouble", () => {
  limit = Math.min(2 * limit, 1000);
  return refreshJobs();
});
