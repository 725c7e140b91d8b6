// What happens to the input when the method changes: shared fields follow, and each method keeps its draft.

import { methods } from "./catalog.js";
import { record } from "./editors.js";
import { same } from "./json.js";
import { fitsFor } from "./pickers.js";
import { state } from "./state.js";

/** Fields that mean the same wherever they occur. So does any field that two methods describe alike. */
const SHARED = "formula variable outcome treatment covariates weights offset vcov columns where index by level".split(
  " ",
);
const IDS = ["method", "dataset", "fit"];

export const takesFit = ({ schema }) => "fit" in schema.properties;

export const readsData = ({ schema }) => schema.required.includes("dataset");

/** The key under which a field is shared. On a fit, `columns` and `where` speak of the rows to predict. */
function sharedAs(method, name) {
  const field = method.schema.properties[name];
  if (!field || IDS.includes(name)) return undefined;
  return readsData(method) && SHARED.includes(name) ? name : `${name}: ${field.description}`;
}

/** Whether the method's form can show this value as it is. */
function holds({ name: method, schema }, name, value) {
  const place = { path: [], definitions: schema.$defs, method };
  const form = record({ properties: { [name]: schema.properties[name] } }, new Map([[name, value]]), place);
  return same(form.value()?.get(name), value);
}

/** The changes to the state that make this the request. */
export function withRequest(request) {
  const method = methods.get(request.get("method"));
  if (!method) return { request };
  const before = state.request.get("method") === method.name ? state.request : new Map();
  for (const name of new Set([...before.keys(), ...request.keys()])) {
    const key = sharedAs(method, name);
    if (key && (request.has(name) || before.has(name))) state.shared.set(key, request.get(name) ?? null);
  }
  const dataset = readsData(method) && request.get("dataset");
  return {
    request,
    drafts: state.drafts.set(method.name, request),
    shared: state.shared,
    ...(typeof dataset === "string" && dataset && { dataset }),
  };
}

/** The request to go on with under another method, and the fields of the present one that it leaves out. */
export function switchTo(method) {
  const request = new Map([["method", method.name], ...(state.drafts.get(method.name) ?? [])]);
  for (const name of Object.keys(method.schema.properties)) {
    const value = state.shared.get(sharedAs(method, name));
    if (value === null) request.delete(name);
    else if (value !== undefined && holds(method, name, value)) request.set(name, value);
  }
  if (readsData(method)) request.set("dataset", state.dataset);
  if (takesFit(method)) request.set("fit", fitFor(method.name, request.get("fit")));
  const isKept = (name) => IDS.includes(name) || same(request.get(name), state.request.get(name));
  return { request, dropped: [...state.request.keys()].filter((name) => !isKept(name)) };
}

/** The job on show if the method takes it, else the one chosen before, else the newest. */
export function fitFor(method, chosen) {
  const ids = fitsFor(method).map(({ id }) => id);
  return [state.job, state.request.get("fit"), chosen].find((id) => ids.includes(id)) ?? ids[0] ?? "";
}
