// Gives a dataset or a job a name, which is an alias, and deletes it.

import * as api from "./api.js";
import { aliasesOf, forget, refreshAliases } from "./catalog.js";
import { button, byId, fill, reporting } from "./dom.js";
import { state, update } from "./state.js";

/** Shows the dialog until `action` succeeds or the user gives up. */
function ask(id, action) {
  const dialog = byId(id);
  const trouble = dialog.querySelector("[role=alert]");
  fill(trouble);
  dialog.querySelector("form").onsubmit = (event) => {
    if (!event.submitter?.value) return;
    event.preventDefault();
    reporting(trouble, async () => {
      await action();
      dialog.close();
    })();
  };
  dialog.showModal();
}

const namesOf = (id) => aliasesOf(id).map((alias) => alias.slice(1));

const removeAlias = (name) => api.call(api.aliasPath(name), { method: "DELETE" });

function rename(id) {
  const [old] = namesOf(id);
  const input = byId("alias");
  input.value = old ?? "";
  input.oninput = () => {
    const isTaken = ![undefined, id].includes(state.aliases.get(input.value));
    byId("alias-note").textContent = isTaken ? "This name is in use. Saving moves it here, for every caller." : "";
  };
  input.oninput();
  ask("name-dialog", async () => {
    if (input.value) await api.send("PUT", api.aliasPath(input.value), new Map([["target", id]]));
    if (old && old !== input.value) await removeAlias(old);
    await refreshAliases();
  });
}

/** `kind` is "datasets" or "jobs". An alias keeps its target, so the service then refuses and says so. */
function remove(kind, id, description) {
  byId("delete-what").textContent = description;
  ask("delete-dialog", async () => {
    await api.call(kind === "jobs" ? api.jobPath(id) : api.datasetPath(id), { method: "DELETE" });
    forget(kind, [id]);
    if (state.dataset === id) update({ dataset: "" });
    if (state.job === id) location.hash = "";
  });
}

export const manageButtons = (kind, id, description, canBeNamed = true) => [
  canBeNamed && button("Rename", () => rename(id)),
  button("Delete", () => remove(kind, id, description)),
];
