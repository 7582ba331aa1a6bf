import { act, describeJob } from "./actions.js";
import { call, pathOf } from "./api.js";
import { byId, fill, h, pager, row, table } from "./dom.js";
import { ago, badge, count, entities, lagOf, lastRunOf, scansOf, span, troublesOf } from "./words.js";

const PAGE = 10;
const RUNS = [["Started", "brief"], ["Kind", "brief wide"], ["Outcome", "brief"], ["Took", "number wide"], ["Written", "number"], ["Deleted", "number wide"], ["Failed", "number"]];
const ERRORS = [["Key"], ["Reason"], ["Attempts", "number wide"], ["Since", "number wide"]];
const SAMPLES = [["Key"], ["Difference", "brief"], ["Fields"]];
const COVERAGE = [["Table"], ["Inserts", "brief"], ["Updates", "brief"], ["Deletes", "brief"]];

// The state of the domain's page: what the operator has opened, and the data last read for it.
let page = {};

export function openDomain(name) {
  if (page.name !== name) page = { name, offsets: { runs: 0, reasons: 0, errors: 0 }, runs: [], reasons: { reasons: [], total: 0 } };
}

// Reads the page's runs, errors and job. If one request fails, that section keeps its previous data.
export async function loadDomain(domain) {
  const mine = page;
  const { offsets, reason, notice } = mine;
  const read = (path, keep) => call(`${pathOf(mine.name)}/${path}`).then(keep, () => {});
  if (!domain?.capture || domain.error) return;

  const errorsAt = `${domain.openErrors} ${domain.lastRun?.id} ${domain.lastRun?.status} ${reason} ${offsets.reasons} ${offsets.errors}`;
  const readsErrors = domain.openErrors > 0 && errorsAt !== mine.errorsAt;
  await Promise.all([
    read(`runs?limit=${PAGE + 1}&offset=${offsets.runs}`, (reply) => (mine.runs = reply.runs)),
    readsErrors && read(`errors/reasons?limit=${PAGE}&offset=${offsets.reasons}`, (reasons) => Object.assign(mine, { reasons, errorsAt })),
    readsErrors && reason && read(`errors?reason=${reason}&limit=${PAGE}&offset=${offsets.errors}`, (reply) => (mine.errors = reply)),
    notice?.job && read(`jobs/${notice.job}`, (job) => mine.notice === notice && (mine.notice = describeJob(job))),
  ]);
}

export async function clickDomain(button) {
  const mine = page;
  const { action, list, offset, show } = button.dataset;
  if (list) mine.offsets[list] = Number(offset);
  if (show) Object.assign(mine, { reason: mine.reason === show ? null : show, errors: null, offsets: { ...mine.offsets, errors: 0 } });
  if (action) mine.notice = (await act(mine.name, button)) ?? mine.notice;
  if (action === "dismiss") mine.offsets.reasons = 0;
}

export function drawDomain(domain) {
  const end = ({ connection, names }) => `${connection} (${names.join(", ")})`;
  const isSynced = Boolean(domain.capture);
  fill(byId("name"), domain.domain);
  fill(byId("states"), (domain.troubles.length ? domain.troubles : ["ok"]).map((state) => badge(domain, state)));
  fill(byId("route"), domain.from && `From ${end(domain.from)} to ${end(domain.to)}`);
  fill(byId("troubles"), troublesOf(domain).map(({ text, tone }) => h("p", { class: "trouble", "data-tone": tone }, text)));
  fill(byId("figures"), isSynced && figuresOf(domain));
  fill(byId("notice"), page.notice && h("span", { class: page.notice.hasFailed && "bad" }, page.notice.text));
  fill(byId("progress"), scansOf(domain).map(barOf), domain.jobs.map((job) => h("p", {}, `A ${job.kind} is ${job.state}, accepted ${ago(job.acceptedAt)}.`)));
  fill(byId("reasons"), reasonsOf(page.reasons));
  fill(byId("verification"), domain.lastVerify && verificationOf(domain.lastVerify));
  fill(byId("runs"), runsOf(page.runs));
  fill(byId("coverage"), coverageOf(domain));
  byId("actions").hidden = byId("history").hidden = !isSynced;
  byId("errors").hidden = domain.openErrors === 0;
  byId("verified").hidden = !domain.lastVerify;
  byId("covered").hidden = domain.coverage.length + domain.gaps.length === 0;
  offerActions(Boolean(domain.pausedAt));
}

function offerActions(isPaused) {
  const button = (action) => byId("domain").querySelector(`[data-action="${action}"]`);
  for (const action of ["run", "repair", "backfill", "retry"]) button(action).disabled = isPaused;
  button("pause").hidden = isPaused;
  button("resume").hidden = !isPaused;
}

function figuresOf(domain) {
  const figures = {
    Lag: lagOf(domain),
    "Last run": lastRunOf(domain),
    "Next run": nextRunOf(domain),
    Proved: domain.provedAt ? ago(domain.provedAt) : "not yet",
    "Open errors": count(domain.openErrors),
    "Log kept": domain.slotBytes !== null && `${count(Math.round(domain.slotBytes / 1048576))} MB`,
  };
  return Object.entries(figures).map(([name, value]) => value && h("div", {}, h("dt", {}, name), h("dd", {}, value)));
}

function nextRunOf(domain) {
  if (domain.pausedAt) return "paused";
  if (domain.capture === "log") return "streaming";
  return domain.nextRun ? `in ${span((Date.parse(domain.nextRun) - Date.now()) / 1000)}` : "on request";
}

function barOf(scan) {
  const bar = h("progress", scan.total ? { max: scan.total, value: scan.done } : {});
  return h("label", {}, `${scan.text}, last moved ${ago(scan.updatedAt)}`, bar);
}

function reasonsOf({ reasons, total }) {
  const offset = page.offsets.reasons;
  const groups = reasons.map(({ id, reason, count: size }) => {
    const toggle = h("button", { "data-show": id, "aria-expanded": String(page.reason === id) }, entities(size));
    const dismiss = h("button", { "data-action": "dismiss", "data-reason": id, "data-count": size, class: "danger" }, "Dismiss");
    const members = page.reason === id && page.errors && errorsOf(page.errors);
    return h("div", { class: "reason" }, h("div", { class: "title" }, h("p", {}, reason || "No reason was recorded."), toggle, dismiss), members);
  });
  return [groups, pager("reasons", offset, PAGE, reasons.length, offset + PAGE < total, total)];
}

function errorsOf({ errors, total, offset }) {
  const rows = errors.map((error) => row(ERRORS, [h("code", {}, error.key), error.reason, error.attempts, ago(error.firstTime)]));
  return [table(ERRORS, rows), pager("errors", offset, PAGE, errors.length, offset + PAGE < total, total)];
}

function verificationOf(found) {
  const counts = ["checked", "missing", "different", "extra", "repaired"].map((name) => `${count(found[name])} ${name}`);
  const fieldsOf = (sample) => sample.error ?? sample.fields.map((change) => change.field).join(", ");
  const isMended = found.repaired >= found.missing + found.different + found.extra;
  const rows = found.samples.slice(0, isMended ? 0 : PAGE).map((sample) => row(SAMPLES, [h("code", {}, sample.key), sample.kind, fieldsOf(sample)]));
  return [
    h("p", { class: found.error && "bad" }, found.error ?? `${counts.join(", ")}.`),
    found.warnings.map((warning) => h("p", { class: "trouble", "data-tone": "warn" }, warning)),
    rows.length > 0 && table(SAMPLES, rows),
  ];
}

function runsOf(runs) {
  if (runs.length === 0 && page.offsets.runs === 0) return h("p", { class: "quiet" }, "No runs yet.");

  const rows = runs.slice(0, PAGE).map((run) => {
    const outcome = h("span", { class: run.status === "Failed" && "bad" }, run.status);
    const took = run.end ? `${((Date.parse(run.end) - Date.parse(run.start)) / 1000).toFixed(1)} s` : "–";
    return [
      row(RUNS, [h("time", { title: run.start }, ago(run.start)), run.kind, outcome, took, count(run.written), count(run.deleted), count(run.failed)]),
      run.message && h("tr", { class: "message" }, h("td", { colspan: RUNS.length, class: "quiet" }, run.message)),
    ];
  });
  return [table(RUNS, rows), pager("runs", page.offsets.runs, PAGE, rows.length, runs.length > PAGE)];
}

function coverageOf({ coverage, gaps }) {
  const seen = (how) => h("span", { class: how === "none" && "bad" }, how);
  const rows = coverage.map((read) => row(COVERAGE, [read.table, seen(read.inserts), seen(read.updates), seen(read.deletes)]));
  return [table(COVERAGE, rows), gaps.map((gap) => h("p", { class: "trouble", "data-tone": "warn" }, gap))];
}
