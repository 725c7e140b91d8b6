// Reads JSON Schema as the forms need it.

/** With references followed, nested unions flattened into `anyOf`, and null left out: a blank says that. */
export function resolved(schema, definitions) {
  const { $ref, anyOf, oneOf, discriminator, ...own } = schema;
  if ($ref) return { ...resolved(definitions[$ref.split("/").pop()], definitions), ...own };
  if (discriminator) {
    const tag = discriminator.propertyName;
    const tagged = Object.entries(discriminator.mapping).map(([name, $ref]) => {
      return { ...resolved({ $ref }, definitions), tag, name };
    });
    return { ...own, anyOf: tagged };
  }
  if (!(anyOf ?? oneOf)) return own;
  const members = (anyOf ?? oneOf).filter(({ type }) => type !== "null").map((each) => resolved(each, definitions));
  const flat = members.flatMap((member) => member.anyOf ?? member);
  return flat.length === 1 ? { ...flat[0], ...own } : { ...own, anyOf: flat };
}

/** The values of a schema that allows only a few. */
export function constants(schema) {
  if (schema.type === "boolean") return [true, false];
  return schema.enum ?? ("const" in schema ? [schema.const] : null);
}

/** The schemas of a list's items, where their number is fixed. */
export function fixedItems({ prefixItems, items, minItems, maxItems }) {
  return prefixItems ?? (minItems && minItems === maxItems ? Array(minItems).fill(items) : null);
}

export function accepts(schema, value) {
  if (schema.tag) return value instanceof Map && value.get(schema.tag) === schema.name;
  if (schema.key) return value instanceof Map && value.has(schema.key);
  if (schema.type === "array") return Array.isArray(value);
  if (schema.type === "object") return value instanceof Map;
  return (schema.type === "string" ? ["string"] : ["number", "bigint"]).includes(typeof value);
}
