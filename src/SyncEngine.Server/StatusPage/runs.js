// The card with a domain's run history.
import { h, row, table } from "./dom.js";
import { messageOf } from "./messages.js";
import { PAGE, pager } from "./paging.js";
import { ago, capitalized, count, workName } from "./words.js";

const COLUMNS = [["Started", "brief"], ["Kind", "brief wide"], ["Outcome", "brief"], ["Took", "number wide"], ["Written", "number"], ["Deleted", "number wide"], ["Failed", "number"]];

// The API gives no total, so one more run is read to learn whether there is a next page.
export async function loadRuns(page, read) {
  const reply = await read(`runs?limit=${PAGE + 1}&offset=${page.offsets.runs}`);
  if (reply.runs.length > 0 || reply.offset === 0) {
    page.runs = reply;
  } else {
    page.offsets.runs = Math.max(0, reply.offset - PAGE);
    await loadRuns(page, read);
  }
}

export function runsOf(reply) {
  if (!reply?.runs.length) return h("p", { class: "quiet" }, reply ? "No runs yet." : "Loading…");

  const { runs, offset } = reply;
  const rows = runs.slice(0, PAGE).map(rowsOf);
  return [
    runs.some((run) => run.kind === "stream") && h("p", { class: "quiet" }, "A stream loads each change as it is committed. It is listed as one run a minute."),
    table(COLUMNS, rows),
    pager("runs", { offset, shown: rows.length, hasMore: runs.length > PAGE }),
  ];
}

function rowsOf(run) {
  const started = h("time", { title: run.start }, ago(run.start));
  const outcome = h("span", { class: run.outcome === "failed" && "bad" }, capitalized(run.outcome));
  const took = run.end ? `${((Date.parse(run.end) - Date.parse(run.start)) / 1000).toFixed(1)} s` : "–";
  return [
    row(COLUMNS, [started, workName(run.kind), outcome, took, count(run.written), count(run.deleted), count(run.failed)]),
    run.outcome === "failed" && run.message && h("tr", { class: "message" }, h("td", { colspan: COLUMNS.length, class: "quiet" }, messageOf(run.message))),
  ];
}
