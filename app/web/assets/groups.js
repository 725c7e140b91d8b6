// A grouped job's tables, which the service sorts and searches, and the plot of any group.

import * as api from "./api.js";
import { spelled } from "./columns.js";
import { button, cellValue, counted, debounced, fill, h, reporting } from "./dom.js";
import { parse, write } from "./json.js";

const PAGE = 10;
const TABLES = { estimates: "Estimates", groups: "Statistics", tests: "Tests", warnings: "Warnings" };
const UNSHOWN = ["group", "terms", "remedy"];

/** The language has no escapes, so text with both kinds of quote is searched for piece by piece. */
const quoted = (text) => (text.includes('"') ? `'${text}'` : `"${text}"`);

const dataUrl = (blob) =>
  new Promise((resolve) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result);
    reader.readAsDataURL(blob);
  });

export function groupsPanel({ id, result }) {
  const view = { table: result.estimates.length ? "estimates" : "groups", sort: "", offset: 0, searched: [] };
  const [trouble, rows, pager, plots] = [
    h("div", { role: "alert" }),
    h("div", { class: "scroll" }),
    h("div", { class: "actions" }),
    h("div", { class: "scroll" }),
  ];

  const load = reporting(
    trouble,
    async (signal) => {
      const query = new URLSearchParams({ limit: PAGE, offset: view.offset });
      if (view.sort) query.set("sort", view.sort);
      const text = `lower(concat(${view.searched.map(spelled).join(', " ", ')}))`;
      const wanted = search.value
        .toLowerCase()
        .split(/[\s']+/)
        .filter(Boolean);
      if (wanted.length && view.searched.length) {
        query.set("where", wanted.map((word) => `contains(${text}, ${quoted(word)})`).join(" and "));
      }
      draw(parse(await api.text(`${api.jobPath(id, "tables", view.table)}?${query}`, { signal })));
    },
    { scrolls: false },
  );
  const soon = debounced(load);
  const change = (changes) => soon(Object.assign(view, { offset: 0 }, changes));

  const showPlots = reporting(trouble, async (group) => {
    const query = new URLSearchParams({ format: "svg", group: write(group) });
    const name = [...group].map((pair) => pair.join(" = ")).join(", ");
    const images = Object.keys(result.plots).map(async (plot) => {
      const reply = await api.call(`${api.jobPath(id, "plots", plot)}?${query}`);
      return h("img", { src: await dataUrl(await reply.blob()), alt: `The plot ${plot} of ${name}` });
    });
    fill(plots, h("h4", {}, name), await Promise.all(images));
    plots.scrollIntoView({ block: "nearest" });
  });

  function draw(page) {
    const [data, total] = [page.get("data"), page.get("total")];
    const groups = data.get("group");
    const names = [...data.keys()];
    const keys = groups.length ? names.slice(-groups[0].size) : [];
    if (keys.length) view.searched = [...keys, ...names.filter((name) => ["term", "name", "code"].includes(name))];
    const shown = [...keys, ...names.filter((name) => !keys.includes(name) && !UNSHOWN.includes(name))];
    const side = (name) => data.get(name).some((value) => typeof value === "number") && "right";
    const heading = (name) => {
      const order = { [name]: "ascending", [`-${name}`]: "descending" }[view.sort];
      const sort = button(name, () => change({ sort: view.sort === name ? `-${name}` : name }), { class: "link" });
      return h("th", { scope: "col", class: side(name), "aria-sort": order }, sort);
    };
    const line = (group, at) => {
      const plot = button("Plot", () => showPlots(group), {
        class: "link",
        "aria-label": `Plot ${[...group.values()].join(", ")}`,
      });
      const cells = shown.map((name) =>
        h("td", { class: side(name), title: String(data.get(name)[at] ?? "") }, cellValue(data.get(name)[at])),
      );
      return h("tr", {}, h("td", {}, Object.keys(result.plots).length > 0 && plot), cells);
    };
    fill(
      rows,
      groups.length > 0 &&
        h("table", {}, h("thead", {}, h("tr", {}, h("td"), shown.map(heading))), h("tbody", {}, groups.map(line))),
    );
    const turn = (text, offset) => button(text, () => change({ offset }), { disabled: offset < 0 || offset >= total });
    const place = total
      ? `${view.offset + 1} to ${view.offset + groups.length} of ${counted(total, "row")}`
      : "No rows";
    fill(
      pager,
      turn("Previous", view.offset - PAGE),
      turn("Next", view.offset + PAGE),
      h("span", { class: "hint" }, place),
    );
  }

  const search = h("input", {
    type: "search",
    placeholder: "Search",
    "aria-label": "Search the groups",
    oninput: () => change(),
  });
  const choose = ({ target }) => {
    search.value = "";
    change({ table: target.value, sort: "", searched: [] });
  };
  const options = Object.entries(TABLES).map(([value, label]) =>
    h("option", { value, selected: value === view.table }, label),
  );
  const which = h("select", { "aria-label": "Table of the groups", onchange: choose }, options);
  load();
  const summary = h("summary", {}, counted(result.statistics.groups ?? 0, "group"));
  return h(
    "details",
    { id: "groups", class: "panel", open: true },
    summary,
    h("div", { class: "row" }, which, search),
    trouble,
    rows,
    pager,
    plots,
  );
}
