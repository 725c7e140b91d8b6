// Shows how a dataset was read.

import * as api from "./api.js";
import { byId, counted, fill, h, problem, words } from "./dom.js";
import { parse } from "./json.js";

const ROWS = 5;
const MOST_COLUMNS = 200;
const BLANKS = { "\t": "tab", " ": "spaces" };
let wanted, onShow;

export async function showDataset(dataset) {
  wanted = dataset;
  if (onShow === dataset) return;
  const rows = parse(await api.text(`${api.datasetPath(dataset.id)}/rows?limit=${ROWS}`)).get("data");
  if (wanted !== dataset) return;
  onShow = dataset;
  const columns = dataset.columns.slice(0, MOST_COLUMNS);
  const size = `${counted(dataset.rows, "row")}, ${counted(dataset.columns.length, "column")}`;
  fill(
    byId("preview"),
    h("h3", {}, dataset.name ?? dataset.id, " ", h("span", { class: "hint" }, size)),
    h("dl", { class: "facts", "aria-label": "Read as" }, Object.entries(dataset.read_as).map(fact)),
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
      columns.map((column) => h("td", { class: side(column) }, shown(rows.get(column.name)[at]))),
    );
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, columns.map(heading))),
    h("tbody", {}, rows.get(columns[0].name).map(line)),
  );
}

function shown(value) {
  if (value === null) return h("span", { class: "hint" }, "missing");
  const isFraction = typeof value === "number" && !Number.isInteger(value);
  return String(isFraction ? Number(Math.abs(value) < 1e4 ? value.toPrecision(6) : value.toFixed(2)) : value).slice(
    0,
    200,
  );
}
