import { call } from "./api.js";
import { byId, fill } from "./dom.js";
import { clickDomain, drawDomain, loadDomain, openDomain } from "./domain.js";
import { drawList } from "./list.js";
import { offerDomains, search } from "./search.js";
import { ago, plural } from "./words.js";

const REFRESH_MS = 2000;
const TYPING_MS = 150;

// The last status that was read. It stays on the page while the worker does not answer.
let known = null;
let latest = 0;
let typing;

function route() {
  const [, view, name] = location.hash.split("/");
  const domain = view === "domains" && known?.domains.find((other) => encodeURIComponent(other.domain) === name);
  if (domain) openDomain(domain.domain);
  return { domain, view: domain ? "domain" : view === "search" ? "search" : "list" };
}

function draw() {
  const { domain, view } = route();
  const opensSearch = known && view === "search" && byId("search").hidden;
  for (const id of ["list", "domain", "search"]) byId(id).hidden = !known || id !== view;
  if (opensSearch) search();
  if (domain) drawDomain(domain);
  else if (known) drawList(known.domains);
}

async function refresh() {
  const turn = ++latest;
  try {
    const [{ domains }, searchable] = await Promise.all([call("sync/v1/domains"), call("search/v1")]);
    if (turn !== latest) return;

    known = { domains, at: new Date().toISOString() };
    const troubled = domains.filter((domain) => !["ok", "new"].includes(domain.state)).length;
    summarize(`${plural(domains.length, "domain")}${troubled ? `, ${troubled} in need of attention` : ""}`);
    offerDomains(searchable.domains);
    byId("sign-in").hidden = true;
    await loadDomain(route().domain);
  } catch (error) {
    if (turn !== latest) return;
    if (error.status === 401) askForKey(error);
    else summarize(`The worker does not answer.${known ? ` The figures are from ${ago(known.at)}.` : ""}`, "lost");
  }
  draw();
}

function summarize(text, look = "") {
  fill(byId("summary"), text);
  byId("summary").className = look;
}

function askForKey(error) {
  const reason = sessionStorage.getItem("key") ? "That key was refused." : "Enter the worker's API key.";
  known = null;
  summarize("");
  fill(byId("sign-in-reason"), error.message.includes("Sync:Api:Key") ? error.message : reason);
  byId("sign-in").hidden = false;
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", byId("key").value);
  refresh();
};
byId("domain").onclick = async ({ target }) => {
  if (!target.matches("button")) return;
  await clickDomain(target);
  draw();
  refresh();
};
byId("search").onsubmit = (event) => event.preventDefault();
byId("search").onclick = ({ target }) => void (target.dataset.offset && search(Number(target.dataset.offset)));
byId("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(search, TYPING_MS);
};
byId("narrow-to").oninput = draw;
window.onhashchange = () => {
  draw();
  refresh();
};

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
