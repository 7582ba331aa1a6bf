import { h } from "./dom.js";

// Each state's label and style, in the order of the domain list: the most urgent first.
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
export const count = (value) => value.toLocaleString("en");
export const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
export const entities = (number) => plural(number, "entity", "entities");
export const ago = (time) => (time ? `${span((Date.now() - Date.parse(time)) / 1000)} ago` : "–");
export const lagOf = (domain) => (domain.lagSeconds === null ? "–" : span(domain.lagSeconds));
export const lastRunOf = (domain) => (domain.lastRun?.status === "Running" ? "running" : ago(domain.lastRun?.end));

export function span(seconds) {
  if (seconds < 90) return `${Math.round(Math.max(0, seconds))} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

export function badge(domain, state) {
  const [label, tone] = state === "ok" && !domain.capture ? ["Direct writes", "quiet"] : STATES[state];
  return h("span", { class: "state", "data-tone": tone }, label);
}

// Returns a sentence for each of the domain's troubles, the most serious first.
export function troublesOf(domain) {
  const sentences = {
    misconfigured: () => [domain.problem ?? domain.error],
    unreachable: () => [`${domain.error}${domain.readAt ? ` The figures are from ${ago(domain.readAt)}.` : ""}`],
    paused: () => [`Paused ${ago(domain.pausedAt)}.`],
    failing: () => domain.failures.map((failure) => `The last ${failure.work} failed ${ago(failure.at)}: ${failure.message}`),
    errors: () => [`${entities(domain.openErrors)} in the error table.`],
    new: () => [],
    stale: () => [`A refresh is due, since ${domain.staleBecause}.`],
    drifted: () => [`The last comparison left ${entities(domain.drifted)} different.`],
    lagging: () => ["A run is overdue."],
  };
  const troubles = domain.troubles.flatMap((state) => sentences[state]().map((text) => ({ text, tone: STATES[state][1] })));
  if (domain.heldBy && domain.lagSeconds > 60) troubles.push({ text: `The watermark waits for ${domain.heldBy}.`, tone: "warn" });
  return troubles;
}

export function scansOf(domain) {
  const describe = (scan, name) => ({ ...scan, text: `${name}: ${count(scan.done)}${scan.total ? ` of ${count(scan.total)}` : ""}` });
  return [
    ...domain.backfills.map((scan) => describe(scan, scan.part === "full" ? "Load" : `Load (${scan.part})`)),
    ...domain.scans.map((scan) => describe(scan, `Comparison (${scan.part})`)),
  ];
}
