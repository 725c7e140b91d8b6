// Menus of the owner's datasets and fits. A long one has a search box.

import { datasetLine, jobLine, matches, newestFirst, supports } from "./catalog.js";
import { fill, h } from "./dom.js";
import { state, watch } from "./state.js";

const SEARCH_FROM = 8;
const MOST_OPTIONS = 1000;

/** The succeeded jobs that a method takes as its fit. */
export const fitsFor = (method) =>
  newestFirst(state.jobs).filter(({ status, request }) => status === "succeeded" && supports(request.method, method));

/** An editor for an id. `kind` is "dataset" or "job", and `method` the one whose request it belongs to. */
export function picker(kind, value, attributes, { method }) {
  const select = h("select", { ...attributes, "data-picks": kind });
  const label = `Search for ${attributes["aria-label"]}`;
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": label, autocomplete: "off" });
  const element = h("div", { class: "picker" }, search, select);

  element.draw = (chosen = select.value) => {
    const lines = new Map(
      kind === "dataset"
        ? newestFirst(state.datasets).map((each) => [each.id, datasetLine(each)])
        : fitsFor(method).map((each) => [each.id, jobLine(each)]),
    );
    const found = [...lines].filter(([id, text]) => matches(`${text} ${id}`, search.value));
    const offered = new Map(found.slice(0, MOST_OPTIONS));
    if (chosen && !offered.has(chosen)) offered.set(chosen, lines.get(chosen) ?? chosen);
    const blank = search.value ? `${found.length.toLocaleString("en")} found` : lines.size ? "—" : "None yet";
    fill(
      select,
      h("option", { value: "" }, blank),
      [...offered].map(([id, text]) => h("option", { value: id }, text)),
    );
    select.value = chosen;
    search.hidden = lines.size < SEARCH_FROM;
  };
  search.oninput = () => element.draw();
  search.onkeydown = (event) => event.key === "Enter" && (event.preventDefault(), select.focus());
  element.draw(typeof value === "string" ? value : "");
  return { element, value: () => select.value || undefined };
}

watch(["datasets", "jobs", "aliases"], () => document.querySelectorAll(".picker").forEach((each) => each.draw()));
