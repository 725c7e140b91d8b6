// Requests as Maps. Plain objects would reorder keys such as "1995", and plain numbers would round a long seed.

const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\]]|[^\s{}[\],:"]+/g;

export function parse(text) {
  JSON.parse(text); // For its account of what is wrong.
  const tokens = text.match(TOKENS).values();
  const read = (token) => {
    if (token !== "[" && token !== "{") return /^-?\d{16,}$/.test(token) ? BigInt(token) : JSON.parse(token);
    const items = [];
    for (let next = tokens.next().value; next !== "]" && next !== "}"; next = tokens.next().value) {
      items.push(token === "[" ? read(next) : [read(next), read(tokens.next().value)]);
    }
    return token === "[" ? items : new Map(items);
  };
  return read(tokens.next().value);
}

/** On one line. `constants` spells true, false and null for another language. */
export function write(value, constants = {}) {
  if (Array.isArray(value)) return `[${value.map((item) => write(item, constants)).join(", ")}]`;
  if (value instanceof Map) {
    return `{${[...value].map(([key, item]) => `${write(key)}: ${write(item, constants)}`).join(", ")}}`;
  }
  return typeof value === "string" ? JSON.stringify(value) : (constants[value] ?? String(value));
}

/** A line for each field. */
export const pretty = (request) =>
  `{\n${[...request].map(([key, value]) => `  ${write(key)}: ${write(value)}`).join(",\n")}\n}`;

export function same(first, second) {
  if (first instanceof Map && second instanceof Map) {
    return first.size === second.size && [...first].every(([key, value]) => same(value, second.get(key)));
  }
  if (Array.isArray(first) && Array.isArray(second)) {
    return first.length === second.length && first.every((value, at) => same(value, second[at]));
  }
  return first === second;
}
