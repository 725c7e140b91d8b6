// Shows how the chosen dataset was read.

import * as api from "./api.js";
import { aliasesOf, dataset as findDataset } from "./catalog.js";
import { offerColumns } from "./columns.js";
import { byId, cellValue, counted, debounced, fill, h, problem, reporting, words } from "./dom.js";
import { parse } from "./json.js";
import { manageButtons } from "./manage.js";
import { state, watch } from "./state.js";

const ROWS = 5;
const MOST_COLUMNS = 200;
const BLANKS = { "\t": "tab", " ": "spaces" };
const EMPTY = "How the file was read shows here: its columns, their types and the first rows.";

let onShow;

/** The old dataset leaves at once, so that the preview never shows one that the request does not read. */
function clear() {
  onShow = undefined;
  offerColumns([]);
  fill(byId("preview"), h("p", { class: "empty" }, state.dataset ? "Loading the first rows" : EMPTY));
}

export const drawPreview = reporting(
  "data-problem",
  async (signal) => {
    const id = state.dataset;
    if (!id) return clear();
    try {
      // A job's table, as JOB/TABLE, has rows but no description.
      const dataset = id.includes("/") ? undefined : await findDataset(id);
      const path = dataset
        ? `${api.datasetPath(dataset.id)}/rows`
        : api.jobPath(...id.replace("/", "/tables/").split("/"));
      const page = parse(await api.text(`${path}?limit=${ROWS}`, { signal }));
      if (id === state.dataset) show(dataset ?? described(id, page), page.get("data"));
    } catch (error) {
      if (id !== state.dataset) return;
      fill(byId("preview"), h("p", { class: "empty" }, EMPTY));
      throw error;
    }
  },
  { scrolls: false },
);

const described = (id, page) => ({
  name: id,
  rows: page.get("total"),
  columns: [...page.get("data").keys()].map((name) => ({ name, type: "" })),
  read_as: {},
  warnings: [],
});

function show(dataset, rows) {
  const columns = dataset.columns.slice(0, MOST_COLUMNS);
  const name = dataset.name ?? dataset.id;
  const size = `${counted(dataset.rows, "row")}, ${counted(dataset.columns.length, "column")}`;
  const aliases = h("span", { class: "alias" });
  onShow = () => (aliases.textContent = aliasesOf(dataset.id).join(" "));
  onShow();
  offerColumns(dataset.columns.map((column) => column.name));
  const facts = Object.entries(dataset.read_as).filter(([key]) => !["sheets", "members"].includes(key));
  fill(
    byId("preview"),
    h(
      "div",
      { class: "heading" },
      h("h3", {}, name, " ", aliases, " ", h("span", { class: "hint" }, size)),
      dataset.id && h("div", { class: "actions" }, manageButtons("datasets", dataset.id, `the dataset ${name}`)),
    ),
    h("dl", { class: "facts", "aria-label": "Read as" }, facts.map(fact)),
    dataset.warnings.map((notice) => problem(notice, "warning")),
    h("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": "The first rows" }, table(columns, rows)),
    columns.length < dataset.columns.length &&
      h("p", { class: "hint" }, `The first ${MOST_COLUMNS} columns are shown.`),
  );
}

function fact([name, value]) {
  const shown = typeof value === "object" ? JSON.stringify(value) : String(value);
  return h("div", {}, h("dt", {}, words(name)), h("dd", {}, Object.hasOwn(BLANKS, shown) ? BLANKS[shown] : shown));
}

function table(columns, rows) {
  const side = ({ type }) => ["number", "integer"].includes(type) && "right";
  const heading = (column) => {
    const kind = column.type + (column.missing ? `, ${column.missing.toLocaleString("en")} missing` : "");
    const attributes = { scope: "col", class: side(column), title: column.description ?? undefined };
    return h("th", attributes, column.name, h("span", { class: "hint" }, kind));
  };
  const line = (_, at) =>
    h(
      "tr",
      {},
      columns.map((column) => h("td", { class: side(column) }, cellValue(rows.get(column.name)[at]))),
    );
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, columns.map(heading))),
    h("tbody", {}, rows.get(columns[0].name).map(line)),
  );
}

export function startPreview() {
  // An id may be typed letter by letter in the JSON view.
  const soon = debounced(drawPreview, 0.4);
  watch(["dataset"], () => {
    clear();
    if (state.datasets.has(state.dataset) || !state.dataset) drawPreview();
    else soon();
  });
  watch(["aliases"], () => onShow?.());
  watch(["isConnected"], () => state.isConnected && !onShow && drawPreview());
}
