import { byId, fill, h, row } from "./dom.js";
import { parseMessage } from "./messages.js";
import { badge, lagOf, lastRunOf, rankOf, scansOf, troublesOf, verifiedOf } from "./states.js";
import { plural } from "./words.js";

const COLUMNS = [["Domain"], ["State"], ["Lag", "number"], ["Last run", "number wide"], ["Verified equal", "number wide"], ["Note", "wide"]];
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
  const link = h("a", { href: `#/domains/${encodeURIComponent(domain.domain)}`, "data-domain": domain.domain }, domain.domain);
  return row(COLUMNS, [link, badge(domain, domain.state), lagOf(domain), lastRunOf(domain), verifiedOf(domain), noteOf(domain)]);
}

function noteOf(domain) {
  const [trouble] = troublesOf(domain);
  if (trouble) return (trouble.lead ?? "") + parseMessage(trouble.message).text;
  return scansOf(domain)[0]?.text ?? (domain.gaps.length ? `${plural(domain.gaps.length, "kind")} of change not seen` : "");
}
