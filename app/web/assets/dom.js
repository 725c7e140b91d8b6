// Builds elements. Text only ever becomes text nodes, never markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat().filter((child) => child || child === 0);

/** `h("a", {href, onclick}, "text")`. An attribute that is false or undefined, and an empty child, are left out. */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

export const fill = (element, ...children) => element.replaceChildren(...present(children));

export const button = (text, onclick, attributes = {}) => h("button", { type: "button", onclick, ...attributes }, text);

export const words = (name) => name.replaceAll("_", " ");

export const counted = (count, thing) => `${count.toLocaleString("en")} ${thing}${count === 1 ? "" : "s"}`;

/** A description of the schema's, with what it puts in backticks as code. */
export const prose = (text) => text.split("`").map((piece, at) => (at % 2 ? h("code", {}, piece) : piece));

export const problem = ({ code, message }, kind = "problem") =>
  h("p", { class: kind }, typeof code === "string" && h("code", {}, code), " ", message);

/** `action` as a handler that shows its failure in the element `id`. */
export const reporting =
  (id, action) =>
  async (...given) => {
    fill(byId(id));
    try {
      await action(...given);
    } catch (error) {
      if (error.name !== "AbortError") fill(byId(id), problem(error));
    }
  };
