// The card with the result of the last verification.
import { h, row, table } from "./dom.js";
import { troubleOf } from "./messages.js";
import { lastOffset, PAGE, pager } from "./paging.js";
import { ago, count, dateOf } from "./words.js";

const COLUMNS = [["Key"], ["Fields"]];
const KINDS = { missing: "Missing from the target", different: "Different in the target", extra: "Extra: only in the target" };

export function verificationOf({ lastVerify: found, lastVerifyAt, drifted }, offsets) {
  const counts = ["checked", "missing", "different", "extra", "repaired"].map((name) => `${count(found[name])} ${name}`);
  const left = found.missing + found.different + found.extra - found.repaired;
  const isResolved = left <= 0 || drifted === 0;
  return [
    lastVerifyAt && h("p", { class: "quiet" }, `Ended ${ago(lastVerifyAt)}, on ${dateOf(lastVerifyAt)}.`),
    found.error && troubleOf(found.error, /^SE400[678]/.test(found.error) ? "quiet" : "bad"),
    (found.checked > 0 || !found.error) && h("p", {}, `${counts.join(", ")}.`),
    left > 0 && drifted < left && h("p", {}, drifted === 0 ? "These differences have been resolved since." : `${count(drifted)} of these differences remain.`),
    found.warnings.map((warning) => troubleOf(warning, "warn")),
    !isResolved && Object.keys(KINDS).map((kind) => found[kind] > 0 && samplesOf(found, kind, offsets)),
  ];
}

function samplesOf(found, kind, offsets) {
  const samples = found.samples.filter((sample) => sample.kind === kind);
  const offset = (offsets[kind] = Math.min(offsets[kind], lastOffset(samples.length)));
  const fieldsOf = (sample) => sample.error ?? sample.fields.map((change) => change.field).join(", ");
  const rows = samples.slice(offset, offset + PAGE).map((sample) => row(COLUMNS, [h("code", { class: "key" }, sample.key), fieldsOf(sample)]));
  const listed = samples.length < found[kind] ? `, of which ${count(samples.length)} are listed` : "";
  const heading = h("h4", {}, `${KINDS[kind]} (${count(found[kind])}${listed})`);
  return h("div", { "data-kind": kind }, heading, table(COLUMNS, rows), pager(kind, { offset, shown: rows.length, total: samples.length }));
}
