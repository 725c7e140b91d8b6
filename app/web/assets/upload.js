// Takes a file, with options for reading it. The options belong to that one file.

import * as api from "./api.js";
import { learn } from "./catalog.js";
import { byId, fill, reporting } from "./dom.js";
import { record } from "./editors.js";
import { state, update, watch } from "./state.js";

/** For each dataset that this tab uploaded: `{file, options, choices}`, with the sheets and columns seen in the file. */
const readings = new Map();
/** The reading that the options belong to: the chosen dataset's, or that of a file which was just refused. */
let current;
let latest, parameters, form;

/** Makes the file the chosen dataset, unless another file or dataset was chosen in the meantime. */
export async function uploadFile(file, options = new Map(), choices = {}) {
  const reading = (latest = { file, options, choices: { ...choices } });
  const query = new URLSearchParams({ name: [...file.name].slice(0, 200).join("") });
  for (const [name, values] of options) for (const value of [values].flat()) query.append(name, value);
  byId("uploading").hidden = false;
  try {
    const dataset = await api.json(`v1/datasets?${query}`, { method: "POST", body: file });
    const names = dataset.columns.map(({ name }) => name);
    const columns = options.has("select") ? [...new Set([...(choices.text ?? []), ...names])] : names;
    const { sheets, members } = dataset.read_as;
    Object.assign(
      reading.choices,
      { text: columns, select: columns },
      sheets && { sheet: sheets },
      members && { member: members },
    );
    readings.set(dataset.id, reading);
    learn("datasets", [dataset]);
    if (latest === reading) update({ dataset: dataset.id });
    return dataset;
  } catch (error) {
    if (latest !== reading) throw new DOMException("A later choice took its place.", "AbortError");
    if (error.code === "unreadable_file") byId("reading").open = true;
    if (error.code === "connection_lost") error.message += " If the file has changed since, choose it again.";
    await showOptions(reading);
    throw error;
  } finally {
    if (!latest || latest === reading) byId("uploading").hidden = true;
  }
}

/** The form of options comes from the route's own parameters. Sheets and columns are offered where they are known. */
async function showOptions(reading) {
  current = reading;
  byId("reread").disabled = !reading;
  byId("reading-file").textContent = reading
    ? `For ${reading.file.name} alone.`
    : "Drop a file first. If it is misread, set these and read it again.";
  if (!byId("reading").open) return (form = undefined);
  parameters ??= (await api.json("openapi.json")).paths["/v1/datasets"].post.parameters.filter(
    (each) => each.in === "query" && !["name", "alias", "label"].includes(each.name),
  );
  if (current !== reading) return;
  const offered = ({ name, schema }) => {
    const choices = reading?.choices[name] && { enum: reading.choices[name] };
    if (!choices) return schema;
    return schema.type === "array" ? { ...schema, items: choices } : { description: schema.description, ...choices };
  };
  const properties = Object.fromEntries(parameters.map((each) => [each.name, offered(each)]));
  form = record({ properties }, reading?.options ?? new Map(), { path: [], definitions: {} });
  fill(byId("reading-fields"), [...form.fields.values()]);
  byId("reading-fields").disabled = !reading;
}

export function startUploads() {
  const upload = reporting("data-problem", uploadFile);
  const show = (reading) => showOptions(reading).catch(() => (byId("reading").open = false));
  watch(["dataset"], () => {
    latest = undefined;
    byId("uploading").hidden = true;
    show(readings.get(state.dataset));
  });
  byId("file").onchange = ({ target }) => {
    if (target.files.length) upload(target.files[0]);
    target.value = "";
  };
  byId("reading").ontoggle = () => !form && show(current);
  byId("reading-form").onsubmit = (event) => {
    event.preventDefault();
    if (current) upload(current.file, form?.value(), current.choices);
  };
  for (const name of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(name, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      byId("drop").classList.toggle("ready", name === "dragover");
      if (name === "drop") upload(event.dataTransfer.files[0]);
    });
  }
}
