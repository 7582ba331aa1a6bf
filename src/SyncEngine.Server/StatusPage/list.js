import { byId, fill, h, row } from "./dom.js";
import { ago, badge, lagOf, lastRunOf, plural, rankOf, scansOf, troublesOf } from "./words.js";

const COLUMNS = [["Domain"], ["State"], ["Lag", "number"], ["Last run", "number wide"], ["Proved", "number wide"], ["Note", "wide"]];
const FEW = 12;

export function drawList(domains) {
  const wanted = byId("narrow-to").value.trim().toLowerCase();
  const shown = domains.filter((domain) => domain.domain.toLowerCase().includes(wanted)).sort((a, b) => rankOf(a) - rankOf(b));
  byId("empty").hidden = domains.length > 0;
  byId("domains").hidden = domains.length === 0;
  byId("narrow-to").hidden = domains.length <= FEW && !wanted;
  fill(byId("domains").tHead, h("tr", {}, COLUMNS.map(([heading, look]) => h("th", { class: look }, heading))));
  fill(byId("domains").tBodies[0], shown.map(rowOf));
}

function rowOf(domain) {
  const link = h("a", { href: `#/domains/${encodeURIComponent(domain.domain)}` }, domain.domain);
  return row(COLUMNS, [link, badge(domain, domain.state), lagOf(domain), lastRunOf(domain), ago(domain.provedAt), noteOf(domain)]);
}

function noteOf(domain) {
  const gaps = domain.gaps.length ? `${plural(domain.gaps.length, "gap")} in how changes are seen` : "";
  return troublesOf(domain)[0]?.text ?? scansOf(domain).find((scan) => scan.part !== "audit")?.text ?? gaps;
}
