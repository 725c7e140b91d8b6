// Starts the page and joins its parts. The address's fragment names the job on show.

import * as api from "./api.js";
import { byId, reporting } from "./dom.js";
import { parse } from "./json.js";
import { offerKeyChange } from "./key.js";
import { datasets, learn } from "./known.js";
import { setRequest, startModel, useDataset } from "./model.js";
import { refreshJobs, watchJobs } from "./recent.js";
import { run, showJob } from "./result.js";
import { startUploads, uploadFile } from "./upload.js";

const EXAMPLE = `{
  "method": "ols",
  "formula": "log(packs) ~ log(price / cpi) + log(income / population / cpi) | year",
  "index": {"entity": "state", "time": "year"}
}`;
const CREDIT =
  "Cigarette sales in 48 US states in 1985 and 1995, from Stock and Watson by way of R's AER. Run it, then audit the fit.";

const namedJob = () => location.hash.match(/^#(job_\w+)$/)?.[1];

async function tryExample() {
  const { id } = await uploadFile(new File([await api.text("assets/cigarettes.csv")], "cigarettes.csv"));
  setRequest(parse(EXAMPLE).set("dataset", id), CREDIT);
  byId("run").focus({ preventScroll: true });
}

async function start() {
  offerKeyChange();
  startModel((await api.json("v1/methods")).items, run);
  startUploads(({ id }) => useDataset(id));
  byId("example").onclick = reporting("data-problem", tryExample);
  addEventListener("hashchange", () => {
    showJob(namedJob());
    byId("result-heading").focus({ preventScroll: true });
    byId("result").scrollIntoView();
  });
  const [{ items }] = await Promise.all([api.json("v1/datasets"), refreshJobs()]);
  const isUntouched = !datasets.size;
  learn(datasets, items);
  if (items.length && isUntouched) useDataset(items[0].id);
  watchJobs();
  showJob(namedJob());
}

reporting("trouble", start)();
