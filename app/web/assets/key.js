// Asks for the API key, which lives as long as the tab does.

import { byId, fill, problem } from "./dom.js";
import { changeKey, state } from "./state.js";

let asking = null;

/** Whether a key was given. Calls that overlap share one dialog. */
export function askForKey(refusal) {
  asking ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    fill(byId("key-problem"), refusal && problem({ message: refusal }));
    dialog.returnValue = "";
    dialog.onclose = async () => {
      const key = byId("key").value.trim();
      byId("key").value = "";
      if (dialog.returnValue && key !== state.key) await changeKey(key);
      asking = null;
      resolve(Boolean(dialog.returnValue));
    };
    byId("change-key").hidden = false;
    dialog.showModal();
  });
  return asking;
}

export function offerKeyChange(onChanged) {
  byId("change-key").hidden = !state.key;
  byId("change-key").onclick = async () => (await askForKey()) && onChanged();
}
