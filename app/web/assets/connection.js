// Says when the service does not answer, and notices when it does again.

import { byId } from "./dom.js";
import { state, update, watch } from "./state.js";

const PAUSE_SECONDS = 1;
let waiting = null;

/** Resolves once the service answers. */
export function reconnected() {
  waiting ??= (async () => {
    do await new Promise((resolve) => setTimeout(resolve, 1000 * PAUSE_SECONDS));
    while (!(await fetch("healthz", { cache: "no-store" }).catch(() => null))?.ok);
    waiting = null;
    update({ isConnected: true });
  })();
  return waiting;
}

watch(["isConnected"], () => {
  byId("offline").hidden = state.isConnected;
  if (!state.isConnected) return reconnected();
  for (const message of document.querySelectorAll("[data-code=connection_lost]")) message.remove();
});
