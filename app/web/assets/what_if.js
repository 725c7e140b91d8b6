// A form of the columns that a model reads, which scores as one types.

import * as api from "./api.js";
import { dataset } from "./catalog.js";
import { cellValue, debounced, fill, h, problem, reporting, words } from "./dom.js";
import { parse } from "./json.js";

const SAMPLE_ROWS = 200;
const MOST_INPUTS = 40;
const NAMES = /`((?:[^`\\]|\\.)*)`|"[^"]*"|'[^']*'|([\p{L}_.][\p{L}\p{M}\d_.]*)/gu;

const namesIn = (text) => [...text.matchAll(NAMES)].map(([, quoted, plain]) => quoted?.replaceAll("\\`", "`") ?? plain);

/** The stored columns behind the right sides of the request's formulas, its offset, and its groups. */
function inputsOf(request, columns) {
  const formulas = [request.formula, request.selection, ...Object.values(request.equations ?? {})].filter(Boolean);
  const rightSides = formulas.map((formula) => formula.split("~")[1]);
  const random = (request.random ?? []).flatMap(({ group, slopes = [] }) => [group, ...slopes]);
  const names = new Set([...rightSides, request.offset ?? "", ...random].flatMap(namesIn));
  for (const name of [...(request.by ?? []), request.group]) names.add(name);
  for (const [name, text] of Object.entries(request.columns ?? {}).reverse()) {
    if (names.has(name)) for (const source of namesIn(text)) names.add(source);
  }
  const outcomes = formulas.flatMap((formula) => namesIn(formula.split("~")[0]));
  return columns.filter(({ name }) => names.has(name) || (names.has(".") && !outcomes.includes(name)));
}

function input({ name, type }, values, start, number) {
  const choices = ["text", "boolean"].includes(type) ? [...new Set(values)].filter((value) => value !== null) : [];
  const control = h("input", { value: String(start ?? ""), list: `what-if-${number}`, autocomplete: "off" });
  const list = h(
    "datalist",
    { id: `what-if-${number}` },
    choices.map((value) => h("option", { value: String(value) })),
  );
  return { name, control, element: h("label", { class: "field" }, name, control, list) };
}

function answer([prediction], warnings) {
  const shown = Object.entries(prediction).filter(
    ([name, value]) => name.startsWith("prediction") || (/^(conf|pred)_/.test(name) && value !== null),
  );
  const figure = ([name, value]) => h("div", {}, h("dt", {}, words(name)), h("dd", {}, cellValue(value)));
  const ofThisRow = warnings.filter(({ message }) => !message.startsWith("From the fit"));
  return [h("dl", { class: "facts" }, shown.map(figure)), ofThisRow.map((notice) => problem(notice, "warning"))];
}

async function build({ id, request }, body) {
  const columns = inputsOf(request, (await dataset(request.dataset)).columns).slice(0, MOST_INPUTS);
  const query = new URLSearchParams([["limit", SAMPLE_ROWS], ...columns.map(({ name }) => ["columns", name])]);
  const data = parse(await api.text(`${api.datasetPath(request.dataset)}/rows?${query}`)).get("data");
  const complete = [...data.values()][0].findIndex((_, at) => columns.every(({ name }) => data.get(name)[at] !== null));
  const inputs = columns.map((each, number) =>
    input(each, data.get(each.name), data.get(each.name)[Math.max(complete, 0)], number),
  );
  const [trouble, output] = [h("div", { role: "alert" }), h("output", { "aria-label": "Prediction" })];
  const types = ["response", "link", ...(/^\s*log\(/.test(request.formula ?? "") ? ["outcome"] : [])];
  const type = h(
    "select",
    {},
    types.map((value) => h("option", {}, value)),
  );

  const score = reporting(
    trouble,
    async (signal) => {
      const row = new Map(inputs.map(({ name, control }) => [name, control.value]));
      const asked = new Map([
        ["rows", [row]],
        ["type", type.value],
      ]);
      const { predictions, warnings } = await api
        .send("POST", api.jobPath(id, "predict"), asked, { signal })
        .catch((error) => {
          if (error.name !== "AbortError") fill(output);
          throw error;
        });
      fill(output, ...answer(predictions, warnings));
    },
    { scrolls: false },
  );
  const fields = [...inputs.map(({ element }) => element), h("label", { class: "field" }, "type of prediction", type)];
  fill(body, h("div", { class: "inputs", oninput: debounced(score, 0.05) }, fields), trouble, output);
  await score();
}

/** Nothing is fetched until it is opened. */
export function whatIfPanel(job) {
  const body = h("div");
  const open = reporting(body, () => build(job, body));
  const panel = h("details", { id: "what-if", class: "panel" }, h("summary", {}, "What if?"), body);
  panel.ontoggle = () => panel.open && !body.querySelector("output") && open();
  return panel;
}
