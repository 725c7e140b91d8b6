// Takes a file, with options for reading it.

import * as api from "./api.js";
import { byId, fill, reporting } from "./dom.js";
import { record } from "./editors.js";
import { datasets, learn } from "./known.js";

let file, options;

export async function uploadFile(chosen, given = new Map()) {
  file = chosen;
  byId("reread").disabled = false;
  byId("uploading").hidden = false;
  const query = new URLSearchParams({ name: [...file.name].slice(0, 200).join("") });
  for (const [name, values] of given) for (const value of [values].flat()) query.append(name, value);
  try {
    const dataset = await api.json(`v1/datasets?${query}`, { method: "POST", body: file });
    learn(datasets, [dataset]);
    return dataset;
  } catch (error) {
    if (error.code === "unreadable_file") byId("reading").open = true;
    if (error.code === "unavailable") error.message += " If the file has changed since you chose it, choose it again.";
    throw error;
  } finally {
    byId("uploading").hidden = true;
  }
}

/** The form of options comes from the route's own parameters. */
async function showOptions() {
  if (options) return;
  const { paths } = await api.json("openapi.json");
  const parameters = paths["/v1/datasets"].post.parameters.filter(
    (each) => each.in === "query" && each.name !== "name",
  );
  const properties = Object.fromEntries(parameters.map(({ name, schema }) => [name, schema]));
  options = record({ properties }, new Map(), { path: [], definitions: {} });
  fill(byId("reading-fields"), [...options.fields.values()]);
}

export function startUploads(onUploaded) {
  const upload = reporting("data-problem", async (chosen) => {
    // Options that are folded away were meant for an earlier file.
    await onUploaded(await uploadFile(chosen, byId("reading").open ? options?.value() : undefined));
  });
  byId("file").onchange = ({ target }) => {
    if (target.files.length) upload(target.files[0]);
    target.value = "";
  };
  byId("reading").ontoggle = () => showOptions().catch(() => (byId("reading").open = false));
  byId("reading-form").onsubmit = (event) => {
    event.preventDefault();
    if (file) upload(file);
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
