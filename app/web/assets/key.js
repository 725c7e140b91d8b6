// The API key, which lives as long as the tab does.

import { byId, fill, problem } from "./dom.js";

const STORED = "estimand.key";
let asking = null;

export const key = () => sessionStorage.getItem(STORED);

/** Whether a key was given. Calls that overlap share one dialog. */
export function askForKey(refusal) {
  asking ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    fill(byId("key-problem"), refusal && problem({ message: refusal }));
    dialog.returnValue = "";
    dialog.onclose = () => {
      if (dialog.returnValue) sessionStorage.setItem(STORED, byId("key").value.trim());
      byId("key").value = "";
      asking = null;
      resolve(Boolean(dialog.returnValue));
    };
    byId("change-key").hidden = false;
    dialog.showModal();
  });
  return asking;
}

export function offerKeyChange() {
  byId("change-key").hidden = !key();
  // Another key sees other datasets and jobs.
  byId("change-key").onclick = async () => (await askForKey()) && location.replace(location.pathname);
}
