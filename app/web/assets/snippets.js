// A request as code to paste. The key never appears in it: both forms read ESTIMAND_API_KEY.

import { address } from "./api.js";
import { byId } from "./dom.js";
import { pretty, write } from "./json.js";
import { state } from "./state.js";

const PYTHON_CONSTANTS = { true: "True", false: "False", null: "None" };
const PYTHON_KEYWORDS = new Set(
  `False None True and as assert async await break class continue def del elif else except finally for from global if
   import in is lambda nonlocal not or pass raise return try while with yield`.split(/\s+/),
);

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function curl(request) {
  const parts = [
    `curl ${shellQuoted(`${address}/v1/jobs`)}`,
    state.key && '-H "Authorization: Bearer $ESTIMAND_API_KEY"',
    "-H 'Content-Type: application/json' -H 'Prefer: wait=60'",
    `-d ${shellQuoted(pretty(request))}`,
  ];
  return `${parts.filter(Boolean).join(" \\\n  ")}\n`;
}

export function python(request) {
  const literal = (value) => write(value, PYTHON_CONSTANTS);
  const leading = ["method", request.has("fit") ? "fit" : "dataset"].filter((name) => request.has(name));
  const keywords = [...request]
    .filter(([name]) => !leading.includes(name))
    .map(([name, value]) => {
      if (!/^[a-z_]\w*$/i.test(name)) return `**${literal(new Map([[name, value]]))}`;
      return `${name}${PYTHON_KEYWORDS.has(name) ? "_" : ""}=${literal(value)}`;
    });
  const lines = [...leading.map((name) => literal(request.get(name))), ...keywords].map((text) => `    ${text},`);
  const client = `api = Client(${write(address)})${state.key ? "  # reads ESTIMAND_API_KEY" : ""}`;
  return ["from estimand import Client", "", client, "fit = api.run(", ...lines, ")", "print(fit)", ""].join("\n");
}

/** Shows the text and copies it. Browsers keep the clipboard from a page that is served without TLS. */
export async function copy(title, text) {
  byId("copy-heading").textContent = title;
  byId("copied").value = text;
  byId("copy-dialog").showModal();
  try {
    await navigator.clipboard.writeText(text);
    byId("copy-status").textContent = "Copied to the clipboard.";
  } catch {
    byId("copied").select();
    byId("copy-status").textContent = "Selected: copy it with Ctrl-C or ⌘-C.";
  }
}
