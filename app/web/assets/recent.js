// The list of the owner's jobs, newest first, with a search.

import { jobLine, matches, newestFirst, particulars, subject, time } from "./catalog.js";
import { byId, fill, h } from "./dom.js";
import { state, watch } from "./state.js";

const AT_FIRST = 12;
let limit = AT_FIRST;

export const badge = (status) => h("span", { class: `badge ${status}` }, status);

function draw() {
  const search = byId("job-search").value;
  const all = newestFirst(state.jobs);
  const found = search ? all.filter((job) => matches(`${jobLine(job)} ${job.id} ${job.status}`, search)) : all;
  const focused = document.activeElement.closest("#jobs a")?.hash;
  fill(byId("jobs"), found.slice(0, limit).map(entry));
  [...byId("jobs").querySelectorAll("a")].find((link) => link.hash === focused)?.focus({ preventScroll: true });
  byId("no-jobs").hidden = found.length > 0;
  byId("no-jobs").textContent = search ? "No job matches." : "None yet.";
  byId("older").hidden = found.length <= limit;
  byId("job-search").hidden = all.length < 2;
}

function entry(job) {
  const link = h(
    "a",
    { href: `#${job.id}`, "aria-current": state.job === job.id && "true" },
    h("strong", {}, job.request.method),
    job.status !== "succeeded" && badge(job.status),
    h("time", { class: "hint", datetime: job.created_at }, time(job)),
    h("span", { class: "about" }, subject(job)),
    h("span", { class: "hint particulars" }, particulars(job).join(" · ")),
  );
  return h("li", {}, link);
}

export function startRecent() {
  watch(["jobs", "job", "datasets", "aliases"], draw);
  byId("job-search").oninput = draw;
  byId("older").onclick = () => {
    limit *= 2;
    draw();
  };
}
