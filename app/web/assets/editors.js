// An editor for any schema: `{element, value()}`, where a blank's value is undefined.
// A place is `{path, definitions, required, example}`; its path names the control, as in `vcov.by.1`.
// The service judges what is typed, so nothing is checked here but what could not be sent.

import { button, fill, h, prose, words } from "./dom.js";
import { parse, write } from "./json.js";
import { picker } from "./pickers.js";
import { accepts, constants, fixedItems, resolved } from "./schema.js";

const KINDS = { string: "text", integer: "a number", number: "a number", array: "a list", object: "with options" };
let serial = 0;

const within = (place, step, required = true) => {
  const example = place.example instanceof Map ? place.example.get(step) : place.example?.[step - 1];
  return { ...place, path: [...place.path, step], required, example, label: undefined };
};
const named = ({ path, label }) => ({
  name: path.join("."),
  "aria-label": words([...path.slice(0, -1), label ?? path.at(-1)].join(" ")),
});
const row = (...children) => h("div", { class: "row" }, ...children);

export function editor(raw, value, place) {
  const schema = resolved(raw, place.definitions);
  value ??= undefined; // Null stands for a box that was left blank.
  if (schema.anyOf || constants(schema)) return choice(schema, value, place);
  if (schema.type === "array")
    return (fixedItems(schema) ? tuple : list)(schema, Array.isArray(value) ? value : [], place);
  if (schema.properties) return record(schema, value instanceof Map ? value : new Map(), place);
  if (schema.type === "object" && typeof schema.additionalProperties === "object") {
    return dictionary(schema, value instanceof Map ? value : new Map(), place);
  }
  if (["dataset", "job"].includes(schema.format)) return picker(schema.format, value, named(place), place);
  return ["string", "integer", "number"].includes(schema.type) ? scalar(schema, value, place) : anyJson(value, place);
}

function scalar(schema, value, place) {
  const isCode = ["expression", "formula"].includes(schema.format);
  const isExample = isCode && typeof place.example === "string";
  const element = h(isCode ? "textarea" : "input", {
    ...named(place),
    class: isCode && "code",
    rows: isCode && 1,
    list: schema.format === "column" && "columns",
    placeholder: schema.default ?? (isExample ? `e.g. ${place.example}` : schema.format),
    spellcheck: "false",
    autocomplete: "off",
    autocapitalize: "off",
  });
  element.value = value === undefined ? "" : typeof value === "string" ? value : write(value);
  const read = (text) => (schema.type === "string" ? text : number(text.trim()));
  return { element, value: () => (element.value === "" ? undefined : read(element.value)) };
}

function number(text) {
  if (/^-?\d{16,}$/.test(text)) return BigInt(text);
  return text && Number.isFinite(Number(text)) ? Number(text) : text;
}

function anyJson(value, place) {
  const placeholder = place.example ? `e.g. ${write(place.example)}` : "JSON";
  const element = h("textarea", { ...named(place), class: "code", rows: 1, placeholder, spellcheck: "false" });
  element.value = value === undefined ? "" : write(value);
  const read = () => {
    try {
      return parse(element.value);
    } catch (error) {
      throw new Error(`"${element.name}" is not JSON: ${error.message}`);
    }
  };
  return { element, value: () => (element.value.trim() ? read() : undefined) };
}

/** A menu of a union's constants and kinds, with an editor for the chosen kind. */
function choice(schema, value, place) {
  const options = optionsOf(schema);
  const given = options.find(
    (each) => ("constant" in each && each.constant === value) || (each.schema && accepts(each.schema, value)),
  );
  const isBlank = place.required
    ? "constant" in options[0] || options[0].schema.tag || options[0].schema.key
    : options.some((each) => !each.isKind);
  const usual = schema.default?.[options.find((each) => each.schema?.tag)?.schema.tag] ?? schema.default;
  if (isBlank) options.unshift({ label: usual === undefined || usual === null ? "—" : `default: ${usual}` });

  const select = h(
    "select",
    { ...named(place), onchange: () => show() },
    options.map(({ label }) => h("option", {}, label)),
  );
  const more = h("div", { class: "chosen" });
  let inner;
  const show = (start) => {
    const { schema: chosen } = options[select.selectedIndex];
    const description = chosen?.description ?? schema.description;
    inner = chosen && editor({ ...chosen, description, default: undefined }, start, { ...place, required: true });
    fill(
      more,
      chosen?.tag && chosen.description && h("p", { class: "hint" }, prose(chosen.description)),
      inner?.element,
    );
  };
  select.selectedIndex = Math.max(0, options.indexOf(given));
  show(given && value);

  const read = () => {
    const option = options[select.selectedIndex];
    const own = inner?.value();
    if (!option.schema?.tag) return inner ? own : option.constant;
    const isBare = !own && "constant" in option && !(option === given && value instanceof Map);
    return isBare ? option.constant : new Map([[option.schema.tag, option.schema.name], ...(own ?? [])]);
  };
  return { element: h("div", { class: "choice" }, select, more), value: read };
}

/** A name that may stand alone or with options, as `hc1` may, is one entry. Objects without a tag go by their first field. */
function optionsOf(schema) {
  const options = new Map();
  const add = (label, parts) => options.set(label, { ...options.get(label), ...parts, label });
  const members = schema.anyOf ?? [schema];
  const areKeyed = members.filter((member) => member.properties && !member.tag).length > 1;
  for (const member of members) {
    if (constants(member)) constants(member).forEach((constant) => add(String(constant), { constant }));
    else if (member.tag) add(member.name, { schema: member });
    else if (areKeyed && member.required) add(member.required[0], { schema: { ...member, key: member.required[0] } });
    else add(member.format ?? KINDS[member.type] ?? "JSON", { schema: member, isKind: true });
  }
  return [...options.values()];
}

/** A description that begins like "[p, d, q]" names the boxes. */
function tuple(schema, values, place) {
  const labels = schema.description?.match(/^\[([^\]]+)\]/)?.[1].split(", ") ?? [];
  const items = fixedItems(schema).map((item, at) =>
    editor(item, values[at], { ...within(place, at + 1), label: labels[at] }),
  );
  const box = ({ element }, at) => (labels[at] ? h("label", { class: "hint" }, labels[at], element) : element);
  const read = () => {
    const given = items.map((item) => item.value() ?? null);
    return given.some((item) => item !== null) ? given : undefined;
  };
  return { element: row(items.map(box)), value: read };
}

/** Rows that can be added and removed. `make(start, number)` gives a row's `{elements, value()}`. */
function repeated(starts, least, place, make) {
  const rows = new Set();
  const name = words(place.path.join(" "));
  let made = 0;
  const add = (start) => {
    const own = make(start, ++made);
    const remove = () => {
      rows.delete(own);
      line.remove();
      element.dispatchEvent(new Event("input", { bubbles: true }));
      adder.focus();
    };
    const line = row(own.elements, button("×", remove, { class: "remove", "aria-label": `Remove ${name} ${made}` }));
    rows.add(own);
    adder.before(line);
    return line;
  };
  const adder = button("+ Add", () => add().querySelector("input, select, textarea").focus(), {
    class: "link",
    "aria-label": `Add to ${name}`,
  });
  const element = h("div", { class: "rows" }, adder);
  starts.forEach((start) => add(start));
  while (place.required && rows.size < least) add();
  return { element, values: () => [...rows].map((own) => own.value()).filter((value) => value !== undefined) };
}

function list(schema, values, place) {
  const { element, values: read } = repeated(values, schema.minItems || 1, place, (start, number) => {
    const item = editor(schema.items ?? {}, start, within(place, number));
    return { elements: [item.element], value: item.value };
  });
  return { element, value: () => (read().length ? read() : undefined) };
}

function dictionary(schema, values, place) {
  const examples = place.example instanceof Map ? [...place.example.values()] : [];
  const { element, values: entries } = repeated([...values], 1, place, ([name, start] = [], number) => {
    const own = within({ ...place, example: examples }, number);
    const key = h("input", { ...named(within(own, "name")), class: "key", placeholder: "name", value: name });
    const item = editor(schema.additionalProperties, start, own);
    const entry = () => (key.value || item.value() !== undefined ? [key.value, item.value()] : undefined);
    return { elements: [key, item.element], value: entry };
  });
  const read = () => {
    const given = new Map();
    for (const [name, value] of entries()) {
      const fault = !name
        ? "a value has no name"
        : value === undefined
          ? `"${name}" has no value`
          : given.has(name) && `"${name}" comes twice`;
      if (fault) throw new Error(`In "${place.path.join(".")}": ${fault}.`);
      given.set(name, value);
    }
    return given.size ? given : undefined;
  };
  return { element, value: read };
}

/** `fields` has each property's labelled element, for a caller that wants to arrange them. */
export function record(schema, values, place) {
  const properties = Object.entries(schema.properties).filter(([name]) => name !== schema.tag);
  const editors = new Map();
  const fields = new Map();
  for (const [name, property] of properties) {
    const own = within(place, name, Boolean(schema.required?.includes(name)));
    editors.set(name, editor(property, values.get(name), own));
    fields.set(name, labelled(editors.get(name).element, resolved(property, place.definitions).description, own));
  }
  const read = () => {
    const given = [...editors].map(([name, own]) => [name, own.value()]).filter(([, value]) => value !== undefined);
    return given.length ? new Map(given) : undefined;
  };
  return { element: h("div", { class: "record" }, [...fields.values()]), fields, value: read };
}

function labelled(element, description, { path, required }) {
  const id = `field-${++serial}`;
  const control = element.matches(".choice, .picker") ? element.querySelector("select") : element.name ? element : null;
  const title = [path.at(-1), required && h("span", { class: "required" }, " required")];
  const isPlain = required && control?.dataset.picks; // Its description speaks of the id that the picker hides.
  const hint = description && !isPlain && h("p", { class: "hint", id: `${id}-hint` }, prose(description));
  const field = control
    ? h("div", { class: "field" }, h("label", { for: (control.id = id) }, title), element, hint)
    : h("fieldset", { class: "field" }, h("legend", {}, title), hint, element);
  if (hint) (control ?? field).setAttribute("aria-describedby", hint.id);
  if (required) control?.setAttribute("aria-required", "true");
  return field;
}
