// The Errors card of a domain's page. It groups the errors by reason, if the API key may read the reasons.
import { h, row, table } from "./dom.js";
import { messageOf } from "./messages.js";
import { PAGE, pager, readPage } from "./paging.js";
import { ago, entities } from "./words.js";

const COLUMNS = [["Key"], ["Reason"], ["Attempts", "number wide"], ["Since", "number wide"]];

// Reads the errors into `page`. Grouping them is slow, so they are read again only if they may have changed.
export async function loadErrors(page, domain, access, read) {
  const { offsets, reason } = page;
  const version = () => JSON.stringify([domain.openErrors, domain.lastRun, access.canReadReasons, reason, offsets.reasons, offsets.errors]);
  if (domain.openErrors === 0 || version() === page.errorsVersion) return;

  const readList = async (list, path) => {
    const asked = offsets[list];
    const reply = await readPage(asked, (offset) => read(`${path}limit=${PAGE}&offset=${offset}`));
    if (offsets[list] === asked) offsets[list] = reply.offset;
    return reply;
  };
  const readVersion = version();
  if (access.canReadReasons) page.reasons = await readList("reasons", "errors/reasons?");
  if (!access.canReadReasons) page.errors = await readList("errors", "errors?");
  else if (reason) page.errors = await readList("errors", `errors?reason=${reason}&`);
  page.errorsVersion = readVersion;
}

export function errorsOf(page, access, canAct) {
  if (!access.canReadReasons) {
    return [h("p", { class: "quiet" }, "The read-only key does not show the reasons, because they can quote data."), listOf(page.errors)];
  }
  if (!page.reasons) return h("p", { class: "quiet" }, "Loading…");

  const { reasons, total, offset } = page.reasons;
  return [
    h("p", { class: "quiet" }, "Every run retries these entities. Dismiss takes a group off this list without loading it."),
    reasons.map((group) => groupOf(group, page, canAct)),
    pager("reasons", { offset, shown: reasons.length, total }),
  ];
}

function groupOf({ id, reason, count }, page, canAct) {
  const isOpen = page.reason === id;
  const toggle = h("button", { "data-show": id, "aria-expanded": String(isOpen) }, entities(count));
  const dismiss = h("button", { "data-action": "dismiss", "data-reason": id, "data-count": count, class: "danger", disabled: !canAct }, "Dismiss");
  const title = h("div", { class: "title" }, h("p", {}, messageOf(reason || "No reason was recorded.")), toggle, dismiss);
  return h("div", { class: "reason" }, title, isOpen && listOf(page.errors));
}

function listOf(reply) {
  if (!reply) return null;
  const { errors, total, offset } = reply;
  const reasonOf = (error) => (error.reason ? messageOf(error.reason) : error.code);
  const rows = errors.map((error) => row(COLUMNS, [h("code", { class: "key" }, error.key), reasonOf(error), error.attempts, ago(error.firstTime)]));
  return [table(COLUMNS, rows), pager("errors", { offset, shown: errors.length, total })];
}
