// Puts a domain's status into words, for the list and for the domain's page.
import { h } from "./dom.js";
import { ago, count, entities, plural, span, workName } from "./words.js";

// Each state's label and tone, in the order of the domain list: the most urgent first.
const STATES = {
  misconfigured: ["Configuration error", "bad"],
  unreachable: ["Unreachable", "bad"],
  failing: ["Failing", "bad"],
  drifted: ["Differences found", "bad"],
  lagging: ["Behind schedule", "warn"],
  errors: ["Entities failing", "warn"],
  stale: ["Refresh due", "warn"],
  paused: ["Paused", "warn"],
  new: ["Not loaded yet", "quiet"],
  ok: ["In sync", "good"],
};

export const rankOf = (domain) => Object.keys(STATES).indexOf(domain.state);
export const lagOf = (domain) => (domain.lagSeconds === null ? "–" : span(domain.lagSeconds));
export const verifiedOf = (domain) => (domain.provedAt && domain.dismissed === 0 ? ago(domain.provedAt) : "–");

export function lastRunOf({ lastRun }) {
  if (lastRun?.outcome !== "running") return ago(lastRun?.end);
  return lastRun.kind === "stream" ? "streaming" : "running";
}

export function badge(domain, state) {
  const [label, tone] = lookOf(domain, state);
  return h("span", { class: "state", "data-tone": tone }, label);
}

// Returns what an operator should know, the most serious first. Each item has a message, a tone and perhaps a lead-in.
export function troublesOf(domain) {
  const messages = {
    misconfigured: () => [{ message: domain.problem ?? domain.error ?? "The domain's files have an error." }],
    unreachable: () => [{ message: `${domain.error}${domain.readAt ? ` The figures are from ${ago(domain.readAt)}.` : ""}` }],
    paused: () => [{ message: `Paused ${ago(domain.pausedAt)}. Changes wait in the source.` }],
    failing: () => (domain.failures.length > 0 ? domain.failures.map(failureOf) : [{ message: `Not synced: ${stoppedOf(domain).join(", ")}. The other tables are.` }]),
    errors: () => [{ message: `${entities(domain.openErrors)} could not be loaded.` }],
    new: () => [],
    stale: () => [{ message: `${staleOf(domain)} has to be checked against the source again, because ${domain.staleBecause}.` }],
    drifted: () => [{ message: `${plural(domain.drifted, "entity differs", "entities differ")} from the source.` }],
    lagging: () => [{ message: domain.capture === "log" ? "The stream of changes has stopped." : "A run is overdue." }],
  };
  const troubles = domain.troubles.flatMap((state) => messages[state]().map((item) => ({ ...item, tone: lookOf(domain, state)[1] })));
  if (domain.dismissed > 0) {
    const errors = plural(domain.dismissed, "error was", "errors were");
    troubles.push({ message: `${errors} dismissed, so the target may differ from the source. Verify finds out.`, tone: "warn" });
  }
  if (domain.waitsFor) {
    const message = `The source still has a transaction open: ${domain.waitsFor}. Other changes are loaded, but the lag grows until it ends.`;
    troubles.push({ message, tone: domain.lagSeconds > 60 ? "warn" : "quiet" });
  }
  return troubles;
}

// The loads and verifications that have begun and not finished. An audit is always unfinished, so it is left out.
export function scansOf(domain) {
  const describe = (scan, name) => ({ ...scan, text: `${name}: ${progressOf(scan)}` });
  return [
    ...domain.backfills.map((scan) => describe(scan, scan.part === "full" ? "Loading" : `Loading (${scan.part})`)),
    ...domain.scans.filter((scan) => scan.part !== "audit").map((scan) => describe(scan, scan.part === "refresh" ? "Refreshing" : "Verifying")),
  ];
}

export const progressOf = (scan) => `${count(scan.done)}${scan.total ? ` of ${count(scan.total)}` : ""}`;

function lookOf(domain, state) {
  if (state === "ok" && !domain.capture) return ["Direct writes", "quiet"];
  if (state === "ok" && domain.dismissed > 0) return ["Errors dismissed", "warn"];
  if (state === "failing" && stoppedOf(domain).length === 0 && domain.failures.every((failure) => failure.outcome === "interrupted")) return ["Interrupted", "warn"];
  return STATES[state];
}

const stoppedOf = ({ tables }) => tables.filter(({ state }) => state === "stopped").map(({ table }) => table);
const staleOf = ({ staleTables }) => (staleTables.length > 0 ? `Every row of ${staleTables.join(", ")}` : "Every entity");

function failureOf({ work, outcome, at, message }) {
  return { message, lead: `The last ${workName(work)} ${outcome === "failed" ? "failed" : "was interrupted"} ${ago(at)}: ` };
}
