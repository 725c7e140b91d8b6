// The request being written: a form made from its method's schema, or JSON.

import { methods } from "./catalog.js";
import { followFocus } from "./columns.js";
import { byId, fill, h, prose, reporting, words } from "./dom.js";
import { fitFor, readsData, switchTo, takesFit, withRequest } from "./drafts.js";
import { record } from "./editors.js";
import { clearMarks, markFields } from "./field_errors.js";
import { parse, pretty, same } from "./json.js";
import { copy, curl, python } from "./snippets.js";
import { state, update, watch } from "./state.js";

/** The heading under which each family of methods is offered, in order. Any other family goes by its own name. */
const TASKS = {
  linear: "Explain a number",
  likelihood: "Explain a choice, a count or a share",
  iv: "Explain a number",
  panel: "Follow units over time",
  experiments: "Measure an effect",
  causal: "Measure an effect",
  timeseries: "Forecast, and study a series",
  survival: "Model the time until an event",
  penalized: "Predict from many variables",
  basics: "Describe and test",
  inference: "Work with a fit",
  resampling: "Work with a fit",
  written: "Write your own model",
  bayes: "Write your own model",
  data: "Prepare data",
};
const SELDOM = ["columns", "where", "index", "by", "level", "seed", "max_iterations", "restrictions"];
const INDEXED_FAMILIES = ["panel", "causal", "timeseries"];
const LAST = 4;
const TYPING = "typing";

let form;

const formRequest = () => new Map([["method", form.method.name], ...(form.value() ?? [])]);

/** As the controls hold it now. It throws where that cannot be sent. */
function typedRequest() {
  if (state.json === null) return formRequest();
  const value = parse(byId("json").value);
  if (!(value instanceof Map)) throw new Error('A request is an object, such as {"method": "ols", …}.');
  return value;
}

function attempt(read) {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Puts a request in the form. One that the form cannot hold exactly is shown as JSON, so that nothing is lost. */
export function setRequest(given, note = "") {
  const filled = new Map([...given].filter(([name, value]) => value !== "" || !["dataset", "fit"].includes(name)));
  const method = methods.get(filled.get("method"));
  const shown = method && attempt(() => buildForm(method, filled).value() ?? new Map());
  const holds = Boolean(shown) && same(shown.set("method", method.name), filled);
  update({ ...withRequest(filled), json: holds ? null : pretty(filled) });
  byId("model-note").textContent = holds ? note : "The form cannot show all of this request, so it stays as JSON.";
}

/** A field's place in the form: what the method works on, what it requires, its own options, and the rest. */
function rank(method, name) {
  if (name === (takesFit(method) ? "fit" : "dataset")) return 0;
  if (method.schema.required.includes(name)) return 1;
  if (name === "index" && INDEXED_FAMILIES.includes(method.family)) return 2;
  return SELDOM.includes(name) && !(name === "columns" && takesFit(method)) ? LAST : 3;
}

function buildForm(method, values) {
  const { name, schema, example } = method;
  const place = { path: [], definitions: schema.$defs, example: parse(JSON.stringify(example)), method: name };
  return { method, ...record({ ...schema, tag: "method" }, values, place) };
}

function draw(source) {
  clearProblem();
  if (source === TYPING) return;
  const { request, json } = state;
  const method = methods.get(request.get("method")) ?? form?.method ?? [...methods.values()][0];
  form = buildForm(method, request);
  const names = [...form.fields.keys()].sort((a, b) => rank(method, a) - rank(method, b));
  const more = names.filter((name) => rank(method, name) === LAST && !request.has(name));
  const fields = (chosen) => chosen.map((name) => form.fields.get(name));
  const summary = h("summary", {}, "More options ", h("span", { class: "hint" }, more.join(", ")));
  const rest = more.length > 0 && h("details", {}, summary, fields(more));
  fill(byId("fields"), fields(names.filter((name) => !more.includes(name))), rest);
  byId("method").value = method.name;
  fill(byId("method-summary"), prose(method.summary));
  byId("json").value = json ?? "";
  byId("json").hidden = json === null;
  byId("form-view").hidden = json !== null;
  byId("as-json").ariaPressed = String(json !== null);
  byId("as-form").ariaPressed = String(json === null);
}

function clearProblem() {
  fill(byId("model-problem"));
  clearMarks(byId("fields"));
}

/** The request follows the dataset that was chosen elsewhere, without losing what is half typed. */
function followDataset() {
  const method = methods.get(state.request.get("method"));
  if (!method || !readsData(method) || (state.request.get("dataset") ?? "") === state.dataset) return;
  if (state.json === null) byId("fields").querySelector("[name=dataset]").closest(".picker").draw(state.dataset);
  else if (attempt(typedRequest)) byId("json").value = pretty(typedRequest().set("dataset", state.dataset));
  noteTyping();
}

function noteTyping() {
  const request = attempt(typedRequest);
  update({ ...(request && withRequest(request)), json: state.json === null ? null : byId("json").value }, TYPING);
  clearProblem();
}

function changeMethod(method) {
  const [earlier, isUnfinished] = [state.request.get("method"), form && !attempt(typedRequest)];
  const { request, dropped } = switchTo(method);
  const notes = [
    dropped.length > 0 &&
      `${method.name} leaves out ${dropped.map(words).join(", ")}. Your ${earlier} draft keeps ${dropped.length > 1 ? "them" : "it"}.`,
    isUnfinished && `An unfinished entry of your ${earlier} draft was dropped.`,
  ];
  setRequest(request, notes.filter(Boolean).join(" "));
}

function clearForm() {
  update({ shared: new Map(), drafts: new Map([...state.drafts].filter(([name]) => name !== form.method.name)) });
  setRequest(switchTo(form.method).request);
}

function fillInExample() {
  const { name, example, example_data } = form.method;
  const ids = { $data: state.dataset, $1: fitFor(name) };
  const text = JSON.stringify(example).replace(/"(\$\w+)"/g, (_, id) => JSON.stringify(ids[id] ?? ids.$1));
  setRequest(parse(text), example_data ? `This example names columns of R's ${example_data}. Put in your own.` : "");
}

function offerMethods() {
  const groups = new Map(Object.values(TASKS).map((label) => [label, []]));
  for (const { name, family, summary } of methods.values()) {
    const label = TASKS[family] ?? `More: ${words(family)}`;
    groups.set(label, [...(groups.get(label) ?? []), h("option", { title: summary }, name)]);
  }
  fill(
    byId("method"),
    [...groups].map(([label, options]) => options.length > 0 && h("optgroup", { label }, options)),
  );
}

/** `run(request)` posts a job. */
export function startModel(run) {
  offerMethods();
  watch(["request", "json"], draw);
  watch(["dataset"], followDataset);
  if (state.request.size) draw();
  else changeMethod([...methods.values()][0]);

  const guarded = (action) =>
    reporting("model-problem", async (event) => {
      try {
        await action(event);
      } catch (error) {
        if (state.json === null) error.message = markFields(byId("fields"), error.message);
        throw error;
      }
    });
  byId("method").onchange = ({ target }) => changeMethod(methods.get(target.value));
  byId("method-example").onclick = fillInExample;
  byId("clear").onclick = clearForm;
  byId("as-json").onclick = guarded(() => state.json === null && update({ json: pretty(typedRequest()) }));
  byId("as-form").onclick = guarded(() => state.json !== null && setRequest(typedRequest()));
  byId("copy-curl").onclick = guarded(() => copy("The request as curl", curl(typedRequest())));
  byId("copy-python").onclick = guarded(() => copy("The request in Python", python(typedRequest())));
  byId("fields").oninput = ({ target }) => target.matches(":not(select, [type=search])") && noteTyping();
  byId("fields").onchange = ({ target }) => target.matches("select") && noteTyping();
  byId("json").oninput = noteTyping;
  byId("request").onkeydown = (event) => {
    const runs = event.ctrlKey || event.metaKey || (event.target.matches("#fields textarea") && !event.shiftKey);
    if (event.key !== "Enter" || event.isComposing || !runs) return;
    event.preventDefault();
    byId("request").requestSubmit();
  };
  byId("request").onsubmit = guarded((event) => {
    event.preventDefault();
    byId("model-note").textContent = "";
    return run(typedRequest());
  });
  followFocus(byId("fields"));
}
