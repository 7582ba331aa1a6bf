// A domain's page.
import { act, actionOf, domainActions, noticeOf } from "./actions.js";
import { call, pathOf } from "./api.js";
import { byId, fill, h, row, table } from "./dom.js";
import { errorsOf, loadErrors } from "./errors.js";
import { messageOf, troubleOf } from "./messages.js";
import { loadRuns, runsOf } from "./runs.js";
import { badge, lagOf, lastRunOf, progressOf, scansOf, troublesOf, verifiedOf } from "./states.js";
import { verificationOf } from "./verification.js";
import { ago, count, span, workName } from "./words.js";

const NOTICE_MS = 8000;
const LONG_NOTICE_MS = 60000;
const COVERAGE = [["Table"], ["Inserts"], ["Updates"], ["Deletes"]];
const TABLES = [["Table"], ["State"], ["Details"]];
const TABLE_STATES = {
  stopped: ["Stopped", "bad"],
  errors: ["Entities failing", "warn"],
  stale: ["Refresh due", "warn"],
  held: ["Column held back", "warn"],
  dropped: ["Dropped in the source", "quiet"],
};
const MAX_NAMES = 8;
const DETECTION = { log: "in the database log", stamp: "by a change time", full: "by reading all", audit: "by the audit only", none: "not seen" };

// What the operator has opened on the page, and the data that was last read for it.
let page = {};

export function openDomain(name) {
  if (page.name !== name) page = { name, offsets: { runs: 0, reasons: 0, errors: 0, missing: 0, different: 0, extra: 0 } };
}

// Reads the page's runs, errors and job. If one request fails, its card keeps the previous data.
export async function loadDomain(domain, access) {
  if (!domain?.capture || domain.error) return;

  const mine = page;
  const read = (path) => call(`${pathOf(mine.name)}/${path}`);
  await Promise.allSettled([loadRuns(mine, read), loadErrors(mine, domain, access, read), followJob(mine, read)]);
}

export async function clickDomain(domain, button, redraw) {
  const mine = page;
  const { action, list, step, show } = button.dataset;
  if (list) mine.offsets[list] = Math.max(0, mine.offsets[list] + Number(step));
  if (show) [mine.reason, mine.errors, mine.offsets.errors] = [mine.reason === show ? null : show, null, 0];
  if (!action) return;

  await act(domain, button.dataset, (notice) => {
    setNotice(mine, notice);
    redraw();
  });
}

// `blocked` says why no action can be taken at all, if that is so.
export function drawDomain(domain, access, blocked) {
  const isSynced = Boolean(domain.capture);
  const canAct = !blocked;
  fill(byId("name"), domain.domain);
  fill(byId("states"), (domain.troubles.length ? domain.troubles : ["ok"]).map((state) => badge(domain, state)));
  fill(byId("route"), routeOf(domain));
  fill(byId("troubles"), troublesOf(domain).map(({ message, tone, lead }) => troubleOf(message, tone, lead)));
  fill(byId("figures"), isSynced && figuresOf(domain));
  fill(byId("blocked"), isSynced && blocked && `The buttons are disabled, because ${blocked}.`);
  fill(byId("actions"), isSynced && domainActions(domain).map((name) => actionOf(name, domain, canAct)));
  fill(byId("notice"), page.notice?.expiresAt > Date.now() && noticeTextOf(page.notice));
  fill(byId("progress"), scansOf(domain).map(barOf), domain.jobs.map(jobOf), auditOf(domain));
  drawCard("tables", domain.tables.length > 0 && table(TABLES, domain.tables.map(tableRowOf)));
  drawCard("errors", domain.openErrors > 0 && [actionOf("retry", domain, canAct), errorsOf(page, access, canAct)]);
  drawCard("verification", domain.lastVerify && verificationOf(domain, page.offsets));
  drawCard("runs", isSynced && runsOf(page.runs));
  drawCard("coverage", domain.coverage.length + domain.gaps.length > 0 && coverageOf(domain));
}

function drawCard(id, content) {
  byId(id).parentElement.hidden = !content;
  fill(byId(id), content);
}

// A notice stays while its request or job is open. Afterwards it expires, because the domain may change again.
function setNotice(target, notice) {
  const needsReading = notice.hasFailed || notice.warnings?.length > 0;
  target.notice = { ...notice, expiresAt: notice.isOpen ? Infinity : Date.now() + (needsReading ? LONG_NOTICE_MS : NOTICE_MS) };
}

async function followJob(target, read) {
  const { notice } = target;
  if (!notice?.job || !notice.isOpen) return;

  const job = await read(`jobs/${notice.job}`);
  if (target.notice === notice) setNotice(target, noticeOf(job));
}

function noticeTextOf({ lead, message, warnings = [], hasFailed }) {
  return [h("p", { class: hasFailed && "bad" }, messageOf(message, lead)), warnings.map((warning) => troubleOf(warning, "warn"))];
}

function routeOf({ domain, from, to, troubles }) {
  const end = ({ connection, names }) => `${connection} (${names.length > MAX_NAMES ? `${count(names.length)} tables` : names.join(", ")})`;
  if (from) return `From ${end(from)} to ${end(to)}`;
  const search = h("a", { href: `#/search/${encodeURIComponent(domain)}` }, "Search them.");
  return troubles.length === 0 && ["This domain has no source, so there is nothing to run. Its documents are written through the search API. ", search];
}

function figuresOf(domain) {
  const figures = [
    ["Lag", lagOf(domain), "Changes older than this have been loaded."],
    ["Last run", lastRunOf(domain)],
    ["Next run", nextRunOf(domain)],
    ["Verified equal", verifiedOf(domain), "When a check of every entity last found no difference."],
    ["Errors", count(domain.openErrors)],
    ["Log kept", domain.slotBytes !== null && `${count(Math.round(domain.slotBytes / 1048576))} MB`, "The log that the source keeps for this domain."],
  ];
  return figures.map(([name, value, title]) => value && h("div", { title }, h("dt", {}, name), h("dd", {}, value)));
}

function nextRunOf(domain) {
  if (domain.pausedAt) return "paused";
  if (domain.capture === "log") return "continuous";
  return domain.nextRun ? `in ${span((Date.parse(domain.nextRun) - Date.now()) / 1000)}` : "on request";
}

function barOf(scan) {
  const bar = h("progress", scan.total ? { max: scan.total, value: scan.done } : {});
  return h("label", {}, `${scan.text}, last progress ${ago(scan.updatedAt)}`, bar);
}

const jobOf = (job) => h("p", {}, `A ${workName(job.kind)} is ${job.state}, accepted ${ago(job.acceptedAt)}.`);

function auditOf({ scans }) {
  const audit = scans.find((scan) => scan.part === "audit");
  return audit && h("p", { class: "quiet" }, `The audit is on. Each run verifies and repairs a share of the entities: ${progressOf(audit)} so far in this period.`);
}

function tableRowOf({ table: name, state, detail }) {
  const [label, tone] = TABLE_STATES[state];
  return row(TABLES, [name, h("span", { class: "state", "data-tone": tone }, label), messageOf(detail)]);
}

function coverageOf({ coverage, gaps }) {
  const seen = (how) => h("span", { class: how === "none" && "bad" }, DETECTION[how]);
  const rows = coverage.map((read) => row(COVERAGE, [read.table, seen(read.inserts), seen(read.updates), seen(read.deletes)]));
  return [table(COVERAGE, rows), gaps.map((gap) => troubleOf(gap, "warn"))];
}
