// Enters a request in the page's form through its controls, as a person would.
(text) => {
  const all = (path) => [...document.getElementById("fields").querySelectorAll(`[name="${path}"]`)];
  const adder = (path) => document.querySelector(`#fields [aria-label="Add to ${path.replace(/[._]/g, " ")}"]`);
  const set = (control, value) => {
    control.value = value;
    if (control.value !== String(value)) throw new Error(`${control.name} does not offer ${value}`);
    control.dispatchEvent(new Event("change", { bubbles: true }));
  };
  const kinds = (value) =>
    Array.isArray(value)
      ? ["a list"]
      : ({ number: ["a number"], string: ["expression", "column", "text"] }[typeof value] ?? ["with options"]);

  function enter(path, value) {
    const [menu] = all(path);
    if (menu?.matches(".choice > select")) {
      const labels = [...menu.options].map((option) => option.text);
      if (typeof value !== "object" && labels.includes(String(value))) return set(menu, value);
      const { type, method, ...rest } = Object(value);
      set(menu, type ?? method ?? [...kinds(value), ...Object.keys(rest)].find((kind) => labels.includes(kind)));
      if (type ?? method) value = rest;
    }
    const control = all(path).find((each) => !each.matches(".choice > select"));
    if (control) return set(control, typeof value === "object" ? JSON.stringify(value) : value);
    Object.entries(value).forEach(([name, item], at) => {
      const isRow = Array.isArray(value) || adder(path);
      if (isRow && !document.querySelector(`#fields :is([name="${path}.${at + 1}"], [name^="${path}.${at + 1}."])`))
        adder(path).click();
      if (isRow && !Array.isArray(value)) set(all(`${path}.${at + 1}.name`)[0], name);
      enter(`${path}.${isRow ? at + 1 : name}`, item);
    });
  }

  const { method, ...fields } = JSON.parse(text);
  set(document.getElementById("method"), method);
  document.getElementById("clear").click();
  for (const [name, value] of Object.entries(fields)) enter(name, value);
};
