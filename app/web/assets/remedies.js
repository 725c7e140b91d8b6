// A button for each request that a warning or an audit suggests.

import * as api from "./api.js";
import { h, words } from "./dom.js";
import { parse, same, write } from "./json.js";

const MOST_REMEDIES = 5;

/** What the remedy does, told by how it differs from the request that was fitted. */
function described(remedy, fitted) {
  if (remedy.has("fit") || remedy.get("method") !== fitted.get("method")) return `Run ${remedy.get("method")}.`;
  const changes = [...remedy].filter(([name, value]) => !same(value, fitted.get(name)));
  return `Fit again with ${changes.map(([name, value]) => `the ${name} ${write(value)}`).join(" and ")}.`;
}

async function ofAudit(job, signal) {
  if (!job.get("result").get("tables").has("assumptions")) return [];
  const read = async (...path) => parse(await api.text(api.jobPath(...path), { signal }));
  const rows = (await read(job.get("id"), "tables", "assumptions")).get("data");
  const fit = await read(job.get("request").get("fit")).catch(() => job);
  return rows.get("remedy").map((remedy, at) => {
    const name = rows.get("assumption")[at];
    const cause = `${name}, ${words(rows.get("name")[at])}, is violated.`;
    return { name, cause, remedy: rows.get("matters")?.[at] !== false && remedy, fitted: fit.get("request") };
  });
}

/** `job` is a Map, and `start(text, remedy, attributes)` makes the button. */
export async function remedies(job, start, signal) {
  const ofWarnings = job
    .get("result")
    .get("warnings")
    .map((warning) => {
      const name = warning.get("code");
      return { name, cause: `It warns of ${words(name)}.`, remedy: warning.get("remedy"), fitted: job.get("request") };
    });
  const distinct = new Map();
  for (const each of [...(await ofAudit(job, signal)), ...ofWarnings]) {
    if (each.remedy && !distinct.has(write(each.remedy))) distinct.set(write(each.remedy), each);
  }
  return [...distinct.values()].slice(0, MOST_REMEDIES).map(({ name, cause, remedy, fitted }) => {
    const run = start("Run the remedy", remedy, { class: "primary", "aria-label": `Run the remedy for ${name}` });
    return h("div", { class: "remedy" }, h("p", {}, h("strong", {}, cause), " ", described(remedy, fitted)), run);
  });
}
