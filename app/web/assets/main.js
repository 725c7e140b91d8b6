// Starts the page: loads the state, and has each card draw itself from it. The address's fragment names the job on show.

import * as api from "./api.js";
import { keepFresh, methods, newestFirst, refresh } from "./catalog.js";
import { reconnected } from "./connection.js";
import { byId, reporting } from "./dom.js";
import { parse } from "./json.js";
import { offerKeyChange } from "./key.js";
import { setRequest, startModel } from "./model.js";
import { drawPreview, startPreview } from "./preview.js";
import { startRecent } from "./recent.js";
import { run, startResult } from "./result.js";
import { savedState, state, update, watch } from "./state.js";
import { startUploads, uploadFile } from "./upload.js";

const EXAMPLE = `{
  "method": "ols",
  "formula": "log(packs) ~ log(price / cpi) + log(income / population / cpi) | year",
  "index": {"entity": "state", "time": "year"}
}`;
const CREDIT =
  "Cigarette sales in 48 US states in 1985 and 1995, from Stock and Watson by way of R's AER. Run it, then audit the fit.";

async function tryExample() {
  const { id } = await uploadFile(new File([await api.text("assets/cigarettes.csv")], "cigarettes.csv"));
  setRequest(parse(EXAMPLE).set("dataset", id), CREDIT);
  byId("run").focus({ preventScroll: true });
}

function showNamedJob() {
  update({ job: location.hash.match(/^#(job_\w+)$/)?.[1] ?? "" });
  if (!state.job) return;
  byId("result-heading").focus({ preventScroll: true });
  byId("result").scrollIntoView();
}

/** What `load` gives, once the service answers. */
async function whenConnected(load) {
  for (;;) {
    try {
      return await load();
    } catch (error) {
      if (error.code !== "connection_lost") throw error;
      await reconnected();
    }
  }
}

/** The preview comes before the job, since it moves the cards below it. */
const loadOwnersThings = reporting("trouble", async () => {
  await whenConnected(() => refresh(true));
  const [newest] = newestFirst(state.datasets);
  const isGone = state.dataset.startsWith("ds_") && !state.datasets.has(state.dataset);
  if (!state.dataset || isGone) update({ dataset: isGone ? "" : (newest?.id ?? "") });
  await drawPreview();
  showNamedJob();
  keepFresh();
});

async function start() {
  history.scrollRestoration = "manual";
  offerKeyChange(loadOwnersThings);
  for (const method of (await whenConnected(() => api.json("v1/methods"))).items) methods.set(method.name, method);
  update(savedState());
  startModel(run);
  for (const startCard of [startUploads, startPreview, startRecent, startResult]) startCard();
  byId("example").onclick = reporting("data-problem", tryExample);
  addEventListener("hashchange", showNamedJob);
  watch(["isConnected"], () => state.isConnected && refresh(false, { quiet: true }).catch(() => {}));
  await loadOwnersThings();
}

reporting("trouble", start)();
