// Offers a dataset's columns: as a list under fields that take one, and as buttons under the expression being typed.

import { button, byId, fill, h } from "./dom.js";

const MOST_BUTTONS = 40;
const PLAIN_NAME = /^(?!(?:and|or|not|in|true|false)$)[\p{L}_][\p{L}\d_.]*$/u;

const palette = h("div", { class: "palette", role: "group", "aria-label": "Insert a column" });
let expression;

/** A column's name as an expression has to write it. */
export const spelled = (name) => (PLAIN_NAME.test(name) ? name : `\`${name.replaceAll("`", "\\`")}\``);

export function offerColumns(names) {
  fill(
    byId("columns"),
    names.map((value) => h("option", { value })),
  );
  // Each name can be typed as well, so the buttons stay out of the way of the Tab key.
  fill(
    palette,
    names.slice(0, MOST_BUTTONS).map((name) => button(name, () => insert(name), { tabindex: -1 })),
  );
}

export function followFocus(form) {
  form.addEventListener("focusin", ({ target }) => {
    if (!target.matches("textarea.code")) return;
    expression = target;
    target.closest(".field").append(palette);
  });
}

function insert(name) {
  expression.setRangeText(spelled(name), expression.selectionStart, expression.selectionEnd, "end");
  expression.focus();
  expression.dispatchEvent(new Event("input", { bubbles: true }));
}
