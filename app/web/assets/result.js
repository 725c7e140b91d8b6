// Runs a request, and shows the chosen job: its progress, then its report and what can be done next.

import * as api from "./api.js";
import { aliasesOf, dataset, isUnfinished, keepFresh, learn, subject, supports } from "./catalog.js";
import { button, byId, fill, h, problem, reporting, save } from "./dom.js";
import { groupsPanel } from "./groups.js";
import { parse } from "./json.js";
import { manageButtons } from "./manage.js";
import { setRequest } from "./model.js";
import { badge } from "./recent.js";
import { remedies } from "./remedies.js";
import { copy, curl, python } from "./snippets.js";
import { state, watch } from "./state.js";
import { whatIfPanel } from "./what_if.js";

let showing = new AbortController();
let submitting = false;
let isDrawn = true;

/** The second click of a double click is not another request. */
const action = (text, act, attributes) =>
  button(
    text,
    reporting("result-problem", (event) => event.detail < 2 && act()),
    attributes,
  );
const group = (label, ...buttons) =>
  h("div", { class: "actions" }, label && h("span", { class: "hint" }, label), ...buttons);

export async function run(request) {
  if (submitting) return;
  submitting = true;
  const job = await api.send("POST", "v1/jobs", request).finally(() => (submitting = false));
  learn("jobs", [job]);
  location.hash = job.id;
  keepFresh();
}

function drawStatus() {
  const job = state.jobs.get(state.job);
  const isStale = job && isUnfinished(job) && !state.isConnected;
  fill(byId("status"), job && badge(isStale ? "connection lost" : job.status));
  byId("job-name").textContent = job ? aliasesOf(job.id).join(" ") : "";
  const name = job && [...aliasesOf(job.id), job.request.method].join(" ") + (subject(job) && `: ${subject(job)}`);
  document.title = job ? `${job.status === "succeeded" ? "" : `(${job.status}) `}${name} · estimand` : "estimand";
}

export const drawJob = reporting("result-problem", async () => {
  showing.abort();
  const { signal } = (showing = new AbortController());
  const id = state.job;
  drawStatus();
  fill(byId("outcome"), !id && h("p", { class: "empty" }, "Run a model, and its report shows here."));
  isDrawn = !id;
  if (!id) return;
  let [job, exact] = await load(id, signal);
  if (isUnfinished(job)) {
    isDrawn = true; // Following outlasts a lost connection by itself.
    await api.follow(id, showProgress(job), signal);
    isDrawn = false;
    [job, exact] = await load(id, signal);
  }
  const request = exact.get("request");
  const code = [
    action("curl", () => copy("The request as curl", curl(request))),
    action("Python", () => copy("The request in Python", python(request))),
  ];
  const edit = action("Edit the request", () => {
    setRequest(request);
    byId(byId("json").hidden ? "method" : "json").focus({ preventScroll: true });
    byId("model").scrollIntoView({ block: "nearest" });
  });
  const own = [edit, ...manageButtons("jobs", id, `this job of ${job.request.method}`, Boolean(job.result))];
  if (job.result) await showResult(job, exact, own, code, signal);
  else fill(byId("outcome"), h("div", { class: "toolbar" }, group("", own), group("Copy as", code)), ending(job));
  isDrawn = true;
});

const ending = ({ error }) =>
  error ? problem({ code: error.code, message: error.detail }) : h("p", { class: "empty" }, "This job was cancelled.");

/** The job as an object, and as Maps, which keep the order of keys and every digit. */
async function load(id, signal) {
  const text = await api.text(api.jobPath(id), { signal });
  const job = JSON.parse(text);
  learn("jobs", [job]);
  return [job, parse(text)];
}

/** Gives the function that shows each further step. */
function showProgress(job) {
  const bar = h("progress", { "aria-label": "Progress" });
  const line = h("p");
  const cancel = action("Cancel", () => api.call(api.jobPath(job.id, "cancel"), { method: "POST" }));
  fill(byId("outcome"), h("div", { class: "waiting" }, h("h3", {}, job.request.method), bar, line, cancel));
  const step = ({ status, progress: { done, total, stage } }) => {
    if (total) Object.assign(bar, { max: total, value: done });
    else bar.removeAttribute("value");
    const share = total && `${done.toLocaleString("en")} of ${total.toLocaleString("en")}`;
    const doing = stage ?? (status === "queued" ? "Waiting for a worker" : "Running");
    line.textContent = [doing, share].filter(Boolean).join(": ");
    learn("jobs", [{ ...job, status }]);
  };
  step(job);
  return step;
}

async function showResult(job, exact, own, code, signal) {
  const { id, request, result } = job;
  const table = (name, format) =>
    action(name, async () =>
      copy(`The table as ${name}`, await api.text(`${api.jobPath(id, "report")}?format=${format}`)),
    );
  const audit = () => run(new Map(Object.entries({ method: "diagnostics", fit: id })));
  const isAudited = supports(request.method, "diagnostics") && !request.restrictions;
  const toolbar = h(
    "div",
    { class: "toolbar" },
    group("", isAudited && action("Audit this fit", audit, { class: "primary" }), own),
    group("Copy as", code, table("LaTeX", "latex"), table("Markdown", "markdown")),
  );
  const drawing = h(
    "div",
    { class: "waiting" },
    h("progress", { "aria-label": "Drawing the report" }),
    "Drawing the report",
  );
  const panels = [
    supports(request.method, "predict") && whatIfPanel(job),
    result.statistics.groups && "groups" in result.tables && groupsPanel(job),
  ];
  fill(byId("outcome"), toolbar, panels, drawing);

  const mend = (text, remedy, attributes) => action(text, () => (setRequest(remedy), run(remedy)), attributes);
  const csv = (name, text = name) =>
    action(text, async () =>
      save(`${name}.csv`, await (await api.call(`${api.jobPath(id, "tables", name)}?format=csv`)).blob()),
    );
  try {
    // A job may have saved a dataset, which the pickers should offer unless it has since been deleted.
    if (result.statistics.dataset) await dataset(result.statistics.dataset).catch(() => {});
    toolbar.after(...(await remedies(exact, mend, signal)));
    const report = await api.text(api.jobPath(id, "report"), { signal });
    const frame = reportFrame(report, csv("estimates", "Download as CSV"));
    const keep = [
      action("Save", () => save(`${request.method}-report.html`, new Blob([report], { type: "text/html" }))),
      action("Print", () => frame.contentWindow.print()),
    ];
    const tables = Object.keys(result.tables).map((name) => csv(name));
    drawing.after(frame, h("div", { class: "toolbar below" }, group("Report", keep), group("Tables as CSV", tables)));
  } finally {
    drawing.remove();
  }
}

/** The frame may run no script, and is as tall as the report. `download` goes beside the heading of the estimates. */
function reportFrame(report, download) {
  const frame = h("iframe", { title: "Report", sandbox: "allow-same-origin allow-modals", srcdoc: report });
  frame.onload = () => {
    const { body } = frame.contentDocument;
    body.querySelector("#estimates > h2")?.append(download);
    new ResizeObserver(() => (frame.style.height = `${body.offsetHeight + 2}px`)).observe(body);
  };
  return frame;
}

export function startResult() {
  watch(["job"], () => drawJob());
  watch(["jobs", "aliases", "isConnected"], () => drawStatus());
  watch(["isConnected"], () => state.isConnected && !isDrawn && drawJob());
  // A button is replaced as soon as it is clicked, and a second click would select whatever took its place.
  byId("result").onmousedown = (event) =>
    event.detail > 1 && !event.target.closest("p, td, input") && event.preventDefault();
}
