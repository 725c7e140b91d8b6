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
  h("p", { class: kind, "data-code": code }, typeof code === "string" && h("code", {}, code), " ", message);

export function save(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A table's value as it is shown, with six significant digits. */
export function cellValue(value) {
  if (value === null || value === undefined) return h("span", { class: "hint" }, "missing");
  const isFraction = typeof value === "number" && !Number.isInteger(value);
  const rounded = isFraction ? Number(Math.abs(value) < 1e4 ? value.toPrecision(6) : value.toFixed(2)) : value;
  return String(rounded).slice(0, 200);
}

/** `action` for the last of several calls in quick succession. It gets a signal that the next call aborts. */
export function debounced(action, seconds = 0.15) {
  let timer, running;
  return (...given) => {
    clearTimeout(timer);
    running?.abort();
    timer = setTimeout(() => action((running = new AbortController()).signal, ...given), 1000 * seconds);
  };
}

/** `action` as a handler that shows its failure in `place`, an element or its id, and brings that into view. */
export const reporting =
  (place, action, { scrolls = true } = {}) =>
  async (...given) => {
    const element = typeof place === "string" ? byId(place) : place;
    fill(element);
    try {
      await action(...given);
    } catch (error) {
      if (error.name === "AbortError") return;
      fill(element, problem(error));
      if (scrolls) element.scrollIntoView({ block: "nearest" });
    }
  };
