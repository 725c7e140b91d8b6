// The request being written: a form made from its method's schema, or JSON.

import { followFocus, offerColumns } from "./columns.js";
import { byId, fill, h, prose, reporting } from "./dom.js";
import { record } from "./editors.js";
import { parse, pretty, same } from "./json.js";
import * as known from "./known.js";
import { showDataset } from "./preview.js";
import { copy, curl, python } from "./snippets.js";

const FAMILIES = {
  iv: "instruments",
  timeseries: "time series",
  written: "models you write",
  inference: "after the fit",
};
const SELDOM = ["columns", "where", "index", "by", "level", "seed", "max_iterations", "restrictions"];
const INDEXED_FAMILIES = ["panel", "causal", "timeseries"];
const LAST = 4;
const CARRIED = ["formula", "variable", "columns", "where", "index", "by", "vcov"];

const methods = new Map();
let form;
let dataset = "";
let fit = "";

const showsJson = () => !byId("json").hidden;
const formRequest = () => new Map([["method", form.method.name], ...(form.value() ?? [])]);

export function request() {
  if (!showsJson()) return formRequest();
  const value = parse(byId("json").value);
  if (!(value instanceof Map)) throw new Error('A request is an object, such as {"method": "ols", …}.');
  return value;
}

/** Puts a request in the form. One that the form cannot hold exactly is shown as JSON, so that nothing is lost. */
export function setRequest(given, note = "") {
  const method = methods.get(given.get("method"));
  if (method) build(method, given);
  const holds = Boolean(method) && attempt(() => same(formRequest(), given));
  showJson(!holds && given);
  byId("model-note").textContent = holds ? note : "The form cannot show all of this request, so it stays as JSON.";
  fill(byId("model-problem"));
}

export function useDataset(id) {
  dataset = id;
  const picker = byId("fields").querySelector("[name=dataset]");
  if (picker && !form.method.schema.properties.fit) picker.value = id;
  if (showsJson()) {
    const typed = attempt(request);
    if (typed?.has("dataset")) showJson(typed.set("dataset", id));
  }
  return show(id);
}

/** The fit that a method on a fit starts with. */
export const useFit = (id) => (fit = id);

function attempt(read) {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function showJson(shown) {
  if (shown) byId("json").value = pretty(shown);
  byId("json").hidden = !shown;
  byId("form-view").hidden = Boolean(shown);
  byId("as-json").ariaPressed = String(Boolean(shown));
  byId("as-form").ariaPressed = String(!shown);
}

/** A field's place in the form: what the method works on, what it requires, its own options, and the rest. */
function rank({ schema, family }, name) {
  const onFit = "fit" in schema.properties;
  if (name === (onFit ? "fit" : "dataset")) return 0;
  if (schema.required.includes(name)) return 1;
  if (name === "index" && INDEXED_FAMILIES.includes(family)) return 2;
  return SELDOM.includes(name) && !(name === "columns" && onFit) ? LAST : 3;
}

function build(method, values) {
  const { schema, example } = method;
  const place = { path: [], definitions: schema.$defs, example: parse(JSON.stringify(example)) };
  form = { method, ...record({ ...schema, tag: "method" }, values, place) };
  const names = [...form.fields.keys()].sort((a, b) => rank(method, a) - rank(method, b));
  const more = names.filter((name) => rank(method, name) === LAST && !values.has(name));
  const fields = (chosen) => chosen.map((name) => form.fields.get(name));
  const summary = h("summary", {}, "More options ", h("span", { class: "hint" }, more.join(", ")));
  const rest = more.length > 0 && h("details", {}, summary, fields(more));
  fill(byId("fields"), fields(names.filter((name) => !more.includes(name))), rest);
  byId("method").value = method.name;
  fill(byId("method-summary"), prose(method.summary));
  followPickers();
}

/** Shows the dataset that the form now reads, itself or through its fit. */
function followPickers() {
  const picked = (name) => byId("fields").querySelector(`[name=${name}]`)?.value;
  const id = known.origin({ dataset: picked("dataset"), fit: picked("fit") }).dataset;
  if (id) show((dataset = id));
}

const show = reporting("data-problem", async (id) => {
  const shown = await known.dataset(id);
  offerColumns(shown.columns.map(({ name }) => name));
  await showDataset(shown);
});

function changeMethod(method) {
  const readsData = ({ schema }) => schema.required.includes("dataset");
  const before = form && readsData(form.method) && readsData(method) && attempt(formRequest);
  const values = new Map([...(before || [])].filter(([name]) => CARRIED.includes(name)));
  build(method, values.set(...(method.schema.properties.fit ? ["fit", latestFit()] : ["dataset", dataset])));
  byId("model-note").textContent = "";
  fill(byId("model-problem"));
}

const latestFit = () => fit || (known.fits()[0]?.id ?? "");

function fillInExample() {
  const { example, example_data } = form.method;
  const ids = { $data: dataset, $1: latestFit(), $2: "" };
  build(
    form.method,
    parse(JSON.stringify(example).replace(/"(\$\w+)"/g, (_, name) => JSON.stringify(ids[name] ?? ""))),
  );
  byId("model-note").textContent = example_data
    ? `This example names columns of R's ${example_data}. Put in your own.`
    : "";
}

export function startModel(entries, run) {
  const families = new Map();
  for (const entry of entries) {
    methods.set(entry.name, entry);
    if (!families.has(entry.family))
      families.set(entry.family, h("optgroup", { label: FAMILIES[entry.family] ?? entry.family }));
    families.get(entry.family).append(h("option", {}, entry.name));
  }
  fill(byId("method"), [...families.values()]);
  changeMethod(entries[0]);

  const guarded = (action) => reporting("model-problem", action);
  byId("method").onchange = ({ target }) => changeMethod(methods.get(target.value));
  byId("method-example").onclick = fillInExample;
  byId("as-json").onclick = guarded(() => showJson(request()));
  byId("as-form").onclick = guarded(() => showsJson() && setRequest(request()));
  byId("copy-curl").onclick = guarded(() => copy("The request as curl", curl(request())));
  byId("copy-python").onclick = guarded(() => copy("The request in Python", python(request())));
  byId("fields").onchange = ({ target }) => target.dataset.picks && followPickers();
  byId("request").onkeydown = (event) => {
    const runs = event.ctrlKey || event.metaKey || (event.target.matches("#fields textarea") && !event.shiftKey);
    if (event.key !== "Enter" || event.isComposing || !runs) return;
    event.preventDefault();
    byId("request").requestSubmit();
  };
  byId("request").onsubmit = guarded((event) => {
    event.preventDefault();
    byId("model-note").textContent = "";
    return run(request());
  });
  followFocus(byId("fields"));
}
