// Ties a refusal to the form's own fields. The service's paths count lists from 0, and name the kind of a union.

const PATHS = /(?<=In |The field )"([^"\s]+)"/g;

/** The control that comes nearest to a path such as `vcov.cluster.by.0`. */
function controlAt(form, path) {
  const controls = [...form.querySelectorAll("[name]")];
  let name = "";
  for (const step of path.split(".")) {
    const keys = controls.filter((each) => each.matches(".key") && each.name.startsWith(`${name}.`));
    const entry = keys.find((each) => each.value === step)?.name.replace(/\.name$/, "");
    const next = entry ?? [name, /^\d+$/.test(step) ? Number(step) + 1 : step].filter(Boolean).join(".");
    if (controls.some((each) => each.name === next || each.name.startsWith(`${next}.`))) name = next;
  }
  const exact = controls.findLast((each) => each.name === name);
  return { control: exact ?? controls.find((each) => each.name.startsWith(`${name}.`)), isExact: Boolean(exact), name };
}

export function clearMarks(form) {
  for (const control of form.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
}

/** Marks and shows the fields that the message is about, and gives the message with their labels. */
export function markFields(form, message) {
  const marked = [];
  const labeled = message.replace(PATHS, (whole, path) => {
    const { control, isExact, name } = controlAt(form, path);
    if (!control) return whole;
    marked.push(control);
    return `"${isExact ? control.ariaLabel : name.replaceAll(/[._]/g, " ")}"`;
  });
  // An unknown column, or a fault in an expression, is quoted as it was typed.
  const typed = marked.length ? undefined : message.match(/"([^"]+)"/)?.[1];
  const holders = [...form.querySelectorAll("textarea, input[name]")].filter(
    ({ value }) => typed && value.includes(typed),
  );
  for (const control of [...marked, ...holders]) {
    control.setAttribute("aria-invalid", "true");
    control.closest("details")?.setAttribute("open", "");
  }
  (marked[0] ?? holders[0])?.scrollIntoView({ block: "nearest" });
  return holders.length === 1 ? `In "${holders[0].ariaLabel}": ${labeled}` : labeled;
}
