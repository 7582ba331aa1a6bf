// The search page. Its whole state is in the address, as in #/search/catalog?q=lamp&filter=brand:Acme&offset=10, so that
// a reload, the back button and a shared link all keep the search.
import { call } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { documentOf, hitOf } from "./hits.js";
import { messageOf } from "./messages.js";
import { lastOffset, PAGE, pager } from "./paging.js";
import { count } from "./words.js";

const TYPING_MS = 150;
const MAX_SUGGESTIONS = 5;

let domains = [];
let shownAddress = null;
let latest = 0;
let typing;

export function offerDomains(names) {
  domains = names;
  byId("search-link").hidden = names.length === 0;
  fill(byId("search-domain"), names.map((name) => h("option", { value: name }, name)));
}

export function closeSearch() {
  clearTimeout(typing);
  shownAddress = null;
}

// Shows what the address asks for, unless that is on the page already.
export function drawSearch() {
  if (location.hash === shownAddress) return;

  const state = readAddress();
  byId("search-domain").value = state.domain;
  byId("query").value = state.q;
  load(state);
}

function readAddress() {
  const { pathname, searchParams } = new URL(location.hash.slice(1), location.origin);
  const asked = pathname.split("/")[2];
  return {
    domain: domains.find((name) => encodeURIComponent(name) === asked) ?? asked ?? domains[0],
    q: searchParams.get("q") ?? "",
    filters: searchParams.getAll("filter"),
    offset: Math.max(0, parseInt(searchParams.get("offset")) || 0),
    id: searchParams.get("id"),
  };
}

function addressOf({ domain, q, filters = [], offset, id }) {
  const members = [["q", q], ...filters.map((filter) => ["filter", filter]), ["offset", offset], ["id", id]];
  const query = new URLSearchParams(members.filter(([, value]) => value)).toString();
  return `#/search/${encodeURIComponent(domain)}${query && `?${query}`}`;
}

// Goes to a state. While a person types, the history keeps only the last one.
function go(state, { replaces = false } = {}) {
  clearTimeout(typing);
  history[replaces || addressOf(state) === location.hash ? "replaceState" : "pushState"](null, "", addressOf(state));
  return load(state);
}

async function load(state) {
  const turn = ++latest;
  shownAddress = location.hash;
  fill(byId("found"), state.domain ? "Searching…" : "No domain has a search.json, so there is nothing to search.");
  if (!state.domain) return;

  try {
    const view = await (state.id ? readDocument(state) : readResults(state));
    if (turn !== latest) return;
    if (view.redirect) return go(view.redirect, { replaces: true });
    show(view);
  } catch (error) {
    if (turn !== latest) return;
    const lead = error.status < 500 ? "" : "Search is not available now. Press Search to try again. ";
    const startOver = error.status < 500 && [" ", h("a", { href: addressOf({ domain: domains.includes(state.domain) ? state.domain : domains[0] }) }, "Start over")];
    show({ found: [h("span", { class: "bad" }, messageOf(error.message, lead)), startOver] });
  }
}

function show(view) {
  for (const id of ["found", "suggestions", "facets", "results"]) fill(byId(id), view[id]);
}

const read = (state, route, members) => call(`search/v1/${encodeURIComponent(state.domain)}${route}?${new URLSearchParams(members)}`);

async function readDocument(state) {
  const { results } = await read(state, `/documents/${encodeURIComponent(state.id)}`, {});
  const back = h("a", { href: addressOf({ ...state, id: null }) }, "← Back to the results");
  return { found: back, results: h("article", { class: "document" }, documentOf(results[0], state.id)) };
}

async function readResults(state) {
  const { q, offset } = state;
  const filters = state.filters.map((filter) => ["filter", filter]);
  const [{ metadata, results, facets = {} }, suggestions] = await Promise.all([
    read(state, "", [["text", q], ["highlight", true], ["facets", true], ["limit", PAGE], ["offset", offset], ...filters]),
    readSuggestions(state, filters),
  ]);
  const total = metadata.count;
  if (offset > lastOffset(total)) return { redirect: { ...state, offset: lastOffset(total) } };

  const hits = results.map((hit, i) => hitOf(hit, metadata.ids[i], addressOf({ ...state, id: metadata.ids[i] })));
  return {
    found: [`${count(total)} found`, metadata.warnings.map((warning) => h("small", {}, warning))],
    suggestions: suggestions.length > 0 && ["Suggestions:", suggestions.map((text) => h("a", { href: addressOf({ ...state, q: text, offset: 0 }) }, text))],
    facets: Object.entries(facets).map(([field, values]) => facetOf(state, field, values)),
    results: [hits, pager("results", { offset, shown: hits.length, total })],
  };
}

// A domain need not have suggestions, so a refusal gives an empty list.
async function readSuggestions(state, filters) {
  if (!state.q.trim()) return [];
  const reply = await read(state, "/suggestions", [["q", state.q], ["limit", MAX_SUGGESTIONS], ...filters]).catch(() => ({ results: [] }));
  return reply.results.filter((text) => text !== state.q);
}

function facetOf(state, field, values) {
  // A chosen value stays listed when nothing matches it any more, so that it can be taken off.
  const counts = new Map(values.filter(({ value }) => value !== "").map(({ value, count }) => [`${field}:${value}`, count]));
  for (const filter of state.filters.filter((other) => other.startsWith(`${field}:`) && !counts.has(other))) counts.set(filter, null);

  const buttons = [...counts].map(([filter, total]) =>
    h(
      "button",
      { type: "button", "data-filter": filter, "aria-pressed": String(state.filters.includes(filter)) },
      h("span", {}, filter.slice(field.length + 1)),
      total !== null && [" ", h("span", { class: "quiet" }, count(total))],
    ),
  );
  return buttons.length > 0 && h("div", { class: "facet", role: "group", "aria-label": field }, h("h4", {}, field), buttons);
}

const typedState = () => ({ ...readAddress(), q: byId("query").value, offset: 0, id: null });

byId("search").onsubmit = (event) => {
  event.preventDefault();
  go(typedState());
};
byId("query").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => go(typedState(), { replaces: !readAddress().id }), TYPING_MS);
};
byId("search-domain").onchange = ({ target }) => go({ ...typedState(), domain: target.value, filters: [] });
byId("search").onclick = async ({ target }) => {
  const { filter, step } = target.closest("button")?.dataset ?? {};
  const state = readAddress();
  if (filter) {
    const filters = state.filters.includes(filter) ? state.filters.filter((other) => other !== filter) : [...state.filters, filter];
    await go({ ...state, filters, offset: 0 });
  } else if (step) {
    await go({ ...state, offset: Math.max(0, state.offset + Number(step)) });
    byId("found").focus({ preventScroll: true });
    scrollTo(0, 0);
  }
};
