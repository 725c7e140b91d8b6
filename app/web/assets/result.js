// Runs a request, and shows a job: its progress, then its report and what can be done next.

import * as api from "./api.js";
import { button, byId, fill, h, problem, reporting, words } from "./dom.js";
import { parse, write } from "./json.js";
import { dataset } from "./known.js";
import { setRequest, useFit } from "./model.js";
import { badge, isUnfinished, noteJobs, watchJobs } from "./recent.js";
import { copy, curl, python } from "./snippets.js";

const AUDITED = ["ols", "logit", "probit", "cloglog", "poisson"];
let showing = new AbortController();
let submitting = false;

const action = (text, act, attributes) => button(text, reporting("result-problem", act), attributes);
const group = (label, ...buttons) =>
  h("div", { class: "actions" }, label && h("span", { class: "hint" }, label), ...buttons);

export async function run(request) {
  if (submitting) return;
  submitting = true;
  const options = { method: "POST", body: write(request), headers: { "Content-Type": "application/json" } };
  const job = await api.json("v1/jobs", options).finally(() => (submitting = false));
  location.hash = job.id;
  noteJobs([job]);
  watchJobs();
}

export const showJob = reporting("result-problem", async (id) => {
  showing.abort();
  const { signal } = (showing = new AbortController());
  fill(byId("status"));
  fill(byId("outcome"), !id && h("p", { class: "empty" }, "Run a model, and its report shows here."));
  if (!id) return noteJobs([]);
  let { job, request } = await load(id, signal);
  if (isUnfinished(job)) {
    await api.follow(id, showProgress(job), signal);
    ({ job, request } = await load(id, signal));
  }
  const code = [
    action("curl", () => copy("The request as curl", curl(request))),
    action("Python", () => copy("The request in Python", python(request))),
  ];
  const edit = action("Edit the request", () => {
    setRequest(request);
    byId(byId("json").hidden ? "method" : "json").focus({ preventScroll: true });
    byId("model").scrollIntoView({ block: "nearest" });
  });
  if (job.result) return showResult(job, edit, code, signal);
  const ending = job.error
    ? problem({ code: job.error.code, message: job.error.detail })
    : h("p", { class: "empty" }, "This job was cancelled.");
  fill(byId("outcome"), h("div", { class: "toolbar" }, group("", edit), group("Copy as", code)), ending);
});

async function load(id, signal) {
  const text = await api.text(api.jobPath(id), { signal });
  const job = JSON.parse(text);
  noteJobs([job]);
  fill(byId("status"), badge(job.status));
  return { job, request: parse(text).get("request") };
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
    line.textContent =
      status === "queued" ? "Waiting for a worker" : [stage ?? "Running", share].filter(Boolean).join(": ");
    if (byId("status").textContent !== status) fill(byId("status"), badge(status));
  };
  step(job);
  return step;
}

async function showResult({ id, request, result }, edit, code, signal) {
  if (result.estimates.length && !request.fit && !request.by) useFit(id);
  const table = (name, format) =>
    action(name, async () =>
      copy(`The table as ${name}`, await api.text(`${api.jobPath(id, "report")}?format=${format}`)),
    );
  const audit = () =>
    run(
      new Map([
        ["method", "diagnostics"],
        ["fit", id],
      ]),
    );
  const isAudited = AUDITED.includes(request.method) && !request.by && !request.restrictions;
  const next = group("", isAudited && action("Audit this fit", audit, { class: "primary" }), edit);
  const toolbar = h(
    "div",
    { class: "toolbar" },
    next,
    group("Copy as", code, table("LaTeX", "latex"), table("Markdown", "markdown")),
  );
  const drawing = h(
    "div",
    { class: "waiting" },
    h("progress", { "aria-label": "Drawing the report" }),
    "Drawing the report",
  );
  fill(byId("outcome"), toolbar, drawing);

  try {
    // A job may have saved a dataset, which the pickers should offer unless it has since been deleted.
    if (result.statistics.dataset) await dataset(result.statistics.dataset).catch(() => {});
    if (result.tables.assumptions) toolbar.after(...(await remedies(id, signal)));
    const report = await api.text(api.jobPath(id, "report"), { signal });
    const frame = reportFrame(report);
    const csv = (name) =>
      action(name, async () =>
        save(`${name}.csv`, await (await api.call(`${api.jobPath(id, "tables", name)}?format=csv`)).blob()),
      );
    const tables = Object.keys(result.tables).map(csv);
    const keep = [
      action("Save", () => save(`${request.method}-report.html`, new Blob([report], { type: "text/html" }))),
      action("Print", () => frame.contentWindow.print()),
    ];
    drawing.after(
      frame,
      h("div", { class: "toolbar below" }, group("Report", keep), tables.length > 0 && group("Tables as CSV", tables)),
    );
  } finally {
    drawing.remove();
  }
}

async function remedies(id, signal) {
  const rows = parse(await api.text(api.jobPath(id, "tables", "assumptions"), { signal })).get("data");
  return rows.get("remedy").flatMap((remedy, at) => {
    if (!remedy) return [];
    const vcov = remedy.get("vcov");
    const what = vcov ? `Fit again with the vcov ${write(vcov)}.` : `Run ${remedy.get("method")} on the fit.`;
    const fault = `${rows.get("assumption")[at]}, ${words(rows.get("name")[at])}, is violated.`;
    const mend = () => {
      setRequest(remedy);
      return run(remedy);
    };
    const start = action("Run the remedy", mend, {
      class: "primary",
      "aria-label": `Run the remedy for ${rows.get("assumption")[at]}`,
    });
    return h("div", { class: "remedy" }, h("p", {}, h("strong", {}, fault), " ", what), start);
  });
}

/** The frame may run no script, and is as tall as the report. */
function reportFrame(report) {
  const frame = h("iframe", { title: "Report", sandbox: "allow-same-origin allow-modals", srcdoc: report });
  frame.onload = () => {
    const { body } = frame.contentDocument;
    new ResizeObserver(() => (frame.style.height = `${body.offsetHeight + 2}px`)).observe(body);
  };
  return frame;
}

function save(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
