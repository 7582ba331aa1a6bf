// Numbers and times as people read them.
export const count = (value) => value.toLocaleString("en");
export const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
export const entities = (number) => plural(number, "entity", "entities");
export const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
export const ago = (time) => (time ? `${span((Date.now() - Date.parse(time)) / 1000)} ago` : "–");
export const dateOf = (time) => new Date(time).toLocaleString("en", { dateStyle: "medium", timeStyle: "short" });

export function span(seconds) {
  if (seconds < 90) return `${Math.round(Math.max(0, seconds))} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

// The name of a kind of work. The API's names are used as they are, except for these.
export const workName = (kind) => ({ verify: "verification", keys: "load of requested keys" })[kind] ?? kind;
