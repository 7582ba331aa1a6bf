// The buttons of a domain's page: what each does, when it is disabled, and what it asks first.
import { call, pathOf } from "./api.js";
import { byId, h } from "./dom.js";
import { scansOf } from "./states.js";
import { entities, workName } from "./words.js";

const MASS_DELETE = "SE6001";
const OVERWRITES = "It overwrites edits in the target, and can delete what the source no longer has.";

const whilePaused = (domain) => domain.pausedAt && "Resume the domain first.";

// `help` and `blocked` are shown beside the button. `question` has to be confirmed. `done` is the notice for an action
// that starts no job.
const ACTIONS = {
  run: {
    label: "Run",
    help: "Loads what has changed, and retries the errors.",
    blocked: whilePaused,
    mayDelete: true,
    question: ({ failures }) =>
      failures.some((failure) => failure.code === MASS_DELETE) && "The last attempt stopped because it would delete most of the target. Run again?",
  },
  verify: { label: "Verify", help: "Compares every entity, and changes nothing." },
  repair: {
    label: "Repair",
    help: "Verifies, and then loads the entities that differ.",
    blocked: whilePaused,
    mayDelete: true,
    question: ({ domain }) => `Verify all of ${domain}, and load what differs? ${OVERWRITES}`,
  },
  backfill: {
    label: "Backfill",
    help: "Loads every entity again.",
    blocked: whilePaused,
    mayDelete: true,
    question: ({ domain }) => `Load all of ${domain} again? ${OVERWRITES}`,
  },
  cancel: {
    label: "Cancel",
    help: "Stops the work that is running or waiting.",
    blocked: (domain) => !hasWork(domain) && "There is no work to cancel.",
    done: "Cancelled.",
  },
  pause: { label: "Pause", help: "Stops all writing to the target until you resume.", done: "Paused." },
  resume: { label: "Resume", help: "Lets the domain sync again.", done: "Resumed." },
  retry: { label: "Retry", help: "Loads these entities again now.", route: "errors/retry", blocked: whilePaused },
  dismiss: {
    label: "Dismiss",
    route: "errors/dismiss",
    question: (domain, { count }) => `Stop retrying ${entities(Number(count))} of ${domain.domain}? ${afterDismissal(domain)}`,
    done: "Dismissed.",
  },
};

export const domainActions = (domain) => ["run", "verify", "repair", "backfill", "cancel", domain.pausedAt ? "resume" : "pause"];

// A button with its line of help, or with the reason why it is disabled.
export function actionOf(name, domain, canAct) {
  const { label, help, blocked } = ACTIONS[name];
  const reason = blocked?.(domain);
  const button = h("button", { "data-action": name, "aria-describedby": `help-${name}`, disabled: !canAct || Boolean(reason) }, label);
  return h("div", { class: "action", "data-name": name }, button, h("span", { id: `help-${name}`, class: "quiet" }, reason || help));
}

// Asks if the action needs that, and performs it. `notify` gets each notice to show.
export async function act(domain, { action: name, ...details }, notify) {
  const action = ACTIONS[name];
  const question = action.question?.(domain, details);
  if (question && !(await ask(question, action))) return;

  const allowMassDelete = Boolean(question) && byId("mass-delete").control.checked;
  const body = action.mayDelete ? { allowMassDelete } : { reason: details.reason };
  notify({ message: `Sending “${action.label}” to the worker…`, isOpen: true });
  try {
    const reply = await call(`${pathOf(domain.domain)}/${action.route ?? name}`, { body });
    notify(reply.job ? { message: "The worker has accepted the job.", job: reply.job, isOpen: true } : { message: action.done });
  } catch (error) {
    // After a timeout or a lost connection, the worker may have stored the request all the same.
    const lead = error.status < 500 ? `“${action.label}” was not done. ` : `It is not known whether “${action.label}” was done. `;
    notify({ lead, message: error.message, hasFailed: true });
  }
}

export function noticeOf(job) {
  const state = job.endedAt ? `${job.state === "cancelled" ? "was" : "has"} ${job.state}` : `is ${job.state}`;
  const remark = job.state === "failed" ? job.message : job.exitCode === 3 ? "Errors or differences remain." : "";
  const lead = `The ${workName(job.kind)} ${state}. `;
  return { lead, message: remark ?? "", warnings: job.warnings, job: job.id, isOpen: !job.endedAt, hasFailed: job.state === "failed" };
}

function hasWork(domain) {
  const isRunning = domain.lastRun?.outcome === "running" && domain.lastRun.kind !== "stream";
  return isRunning || domain.jobs.length + scansOf(domain).length > 0 || domain.failures.some((failure) => failure.work !== "run");
}

function afterDismissal({ coverage }) {
  return coverage.some((table) => table.updates === "full")
    ? "This domain reads every entity on each run, so the next run tries them again, and they return unless the cause is fixed."
    : "The target keeps what it has for them. They are tried again whenever they are next read, as after a change or in a backfill.";
}

function ask(question, { label, mayDelete }) {
  const dialog = byId("question");
  byId("question-text").textContent = question;
  byId("proceed").textContent = label;
  byId("mass-delete").hidden = !mayDelete;
  byId("mass-delete").control.checked = false;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}
