// The console's entry point. It reads the status every few seconds, and draws the view that the address names.
import { askForKey, onKeyChange, showAccess, whyReadOnly } from "./access.js";
import { call } from "./api.js";
import { byId, fill } from "./dom.js";
import { clickDomain, drawDomain, loadDomain, openDomain } from "./domain.js";
import { drawList } from "./list.js";
import { closeSearch, drawSearch, offerDomains } from "./search.js";
import { ago, plural } from "./words.js";

const REFRESH_MS = 2000;

// The worker answers these reads from its cache within three seconds, even while a database hangs.
const STATUS_TIMEOUT_MS = 8000;

// The last status that was read. It stays on the page while the worker does not answer.
let known = null;
let isLost = false;
let latest = 0;

function route() {
  const [, view, name] = location.hash.split(/[/?]/);
  const domain = view === "domains" && known?.domains.find((other) => encodeURIComponent(other.domain) === name);
  if (domain) openDomain(domain.domain);
  return { domain, view: domain ? "domain" : view === "search" ? "search" : "list" };
}

function draw() {
  const { domain, view } = route();
  for (const id of ["list", "domain", "search"]) byId(id).hidden = !known || id !== view;
  if (known && view === "search") return drawSearch();

  closeSearch();
  if (domain) drawDomain(domain, known.access, isLost ? "the worker does not answer" : whyReadOnly(known.access));
  else if (known) drawList(known.domains);
}

async function refresh() {
  const turn = ++latest;
  const read = (path) => call(path, { timeout: STATUS_TIMEOUT_MS });
  try {
    const [{ domains }, searchable, access] = await Promise.all(["sync/v1/domains", "search/v1", "sync/v1/access"].map(read));
    if (turn !== latest) return;

    [known, isLost] = [{ domains, access, at: new Date().toISOString() }, false];
    const troubled = domains.filter((domain) => !["ok", "new"].includes(domain.state)).length;
    summarize(`${plural(domains.length, "domain")}${troubled ? `, ${troubled} in need of attention` : ""}`);
    offerDomains(searchable.domains);
    showAccess(access);
    draw();
    await loadDomain(route().domain, access);
  } catch (error) {
    if (turn !== latest) return;

    isLost = error.status !== 401;
    if (!isLost) {
      known = null;
      askForKey(error);
    }
    summarize(isLost ? `The worker does not answer.${known ? ` The figures are from ${ago(known.at)}.` : ""}` : "");
  }
  draw();
}

function summarize(text) {
  fill(byId("summary"), text);
  byId("summary").classList.toggle("lost", isLost);
}

onKeyChange(refresh);
byId("domain").onclick = async ({ target }) => {
  if (!target.matches("button")) return;
  await clickDomain(route().domain, target, draw);
  draw();
  refresh();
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
