// Shows a search hit as a card, and a whole document as nested lists.
import { h } from "./dom.js";
import { count, plural } from "./words.js";

const MAX_FIELDS = 12;
const MAX_ITEMS = 5;
const MAX_LETTERS = 240;
const TITLES = [/^(title|name|label|subject)$/i, /(title|name)$/i];

// `href` leads to the whole document.
export function hitOf({ _highlight: marks = {}, ...document }, id, href) {
  const names = Object.keys(document).filter((name) => plain(document[name]) !== "");
  const title = titleField(document);
  const fragmentsOf = (name) => Object.keys(marks).filter((path) => `${path}.`.startsWith(`${name}.`)).flatMap((path) => marks[path]);
  const valueOf = (name) => marked(plain(document[name]), fragmentsOf(name));
  const fields = names.filter((name) => name !== title);
  const shown = fields.filter((name, i) => i < MAX_FIELDS || fragmentsOf(name).length > 0);
  return h(
    "article",
    { class: "hit", "data-id": id },
    h("h3", {}, h("a", { href }, title ? valueOf(title) : id)),
    h("dl", { class: "fields" }, shown.map((name) => [h("dt", {}, name), h("dd", {}, valueOf(name))])),
    shown.length < fields.length && h("a", { href }, `and ${plural(fields.length - shown.length, "more field")}`),
  );
}

export const documentOf = (document, id) => [h("h2", {}, document[titleField(document)] ?? id), treeOf(document)];

function treeOf(value) {
  if (value === null || typeof value !== "object") return value === null ? h("span", { class: "quiet" }, "null") : String(value);
  if (Array.isArray(value)) return value.length ? h("ol", {}, value.map((item) => h("li", {}, treeOf(item)))) : h("span", { class: "quiet" }, "none");
  return h("dl", { class: "fields" }, Object.entries(value).map(([name, member]) => [h("dt", {}, name), h("dd", {}, treeOf(member))]));
}

function titleField(document) {
  const texts = Object.keys(document).filter((name) => typeof document[name] === "string" && document[name] !== "");
  return TITLES.map((pattern) => texts.find((name) => pattern.test(name))).find(Boolean);
}

function plain(value) {
  if (value === null || typeof value !== "object") return String(value ?? "");
  if (!Array.isArray(value)) return Object.values(value).map(plain).filter(Boolean).join(" · ");

  const items = value.slice(0, MAX_ITEMS).map(plain).join(typeof value[0] === "object" ? "; " : ", ");
  return value.length > MAX_ITEMS ? `${items}, and ${count(value.length - MAX_ITEMS)} more` : items;
}

// Highlights the matched words in the document's own text. The server's fragments only say which words those are.
function marked(text, fragments) {
  const words = new Set(fragments.flatMap((fragment) => [...fragment.matchAll(/<em>([^<&]+)<\/em>/g)].map((match) => match[1])));
  const shortened = text.length > MAX_LETTERS ? `${text.slice(0, MAX_LETTERS)}…` : text;
  return shortened.split(/([\p{L}\p{N}]+)/u).map((piece) => (words.has(piece) ? h("mark", {}, piece) : piece));
}
