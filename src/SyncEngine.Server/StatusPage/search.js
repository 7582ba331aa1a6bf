import { call } from "./api.js";
import { byId, fill, h, pager } from "./dom.js";
import { count } from "./words.js";

const PAGE = 10;
const MAX_FIELDS = 12;
const MAX_ITEMS = 5;
const MAX_LETTERS = 240;
const TITLES = [/^(title|name|label|subject)$/i, /(title|name)$/i];

let latest = 0;

export function offerDomains(names) {
  byId("search-link").hidden = names.length === 0;
  fill(byId("search-domain"), names.map((name) => h("option", { value: name }, name)));
}

export async function search(offset = 0) {
  const turn = ++latest;
  const query = new URLSearchParams({ text: byId("query").value, highlight: true, limit: PAGE, offset });
  const reply = await call(`search/v1/${encodeURIComponent(byId("search-domain").value)}?${query}`).catch((error) => ({ error, results: [] }));
  if (turn !== latest) return;

  const total = reply.metadata?.count ?? 0;
  fill(byId("found"), reply.error?.message ?? `${count(total)} found`);
  fill(byId("results"), reply.results.map(hitOf), pager("results", offset, PAGE, reply.results.length, offset + PAGE < total, total));
}

function hitOf({ _highlight: marks = {}, ...document }) {
  const names = Object.keys(document).filter((name) => plain(document[name]) !== "");
  const title = TITLES.map((pattern) => names.find((name) => pattern.test(name) && typeof document[name] === "string")).find(Boolean);
  const fragmentsOf = (name) => Object.keys(marks).filter((path) => `${path}.`.startsWith(`${name}.`)).flatMap((path) => marks[path]);
  const valueOf = (name) => marked(plain(document[name]), fragmentsOf(name));
  const shown = names.filter((name, i) => name !== title && (i < MAX_FIELDS || fragmentsOf(name).length > 0));
  const fields = h("dl", {}, shown.map((name) => [h("dt", {}, name), h("dd", {}, valueOf(name))]));
  return h("article", { class: "hit" }, h("h3", {}, title ? valueOf(title) : plain(document.id)), fields);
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
