import { call, pathOf } from "./api.js";
import { byId } from "./dom.js";
import { entities } from "./words.js";

const DELETES = "It overwrites edits in the target, and can delete what the source no longer has.";

// For each button: the API route to call, and a question to confirm if the action cannot be undone.
const ACTIONS = {
  run: () => ({ route: "run" }),
  verify: () => ({ route: "verify" }),
  repair: (name) => ({ route: "repair", question: `Compare all of ${name}, and mend what differs? ${DELETES}`, deletes: true }),
  backfill: (name) => ({ route: "backfill", question: `Load all of ${name} again? ${DELETES}`, deletes: true }),
  cancel: () => ({ route: "cancel", done: "Cancelled." }),
  pause: () => ({ route: "pause", done: "Paused." }),
  resume: () => ({ route: "resume", done: "Resumed." }),
  retry: () => ({ route: "errors/retry" }),
  dismiss: (name, { reason, count }) => ({
    route: "errors/dismiss",
    body: { reason },
    question: `Give up on ${entities(Number(count))} of ${name}? The target keeps what it has for them until they change again.`,
    done: "Dismissed.",
  }),
};

// Performs a button's action. Returns the notice to show or the job to follow, or null if the operator cancels.
export async function act(name, button) {
  const action = ACTIONS[button.dataset.action](name, button.dataset);
  if (action.question && !(await ask(action, button.textContent))) return null;

  const body = action.deletes ? { allowMassDelete: byId("mass-delete").control.checked } : (action.body ?? {});
  try {
    const reply = await call(`${pathOf(name)}/${action.route}`, body);
    return reply.job ? { job: reply.job, text: "Accepted." } : { text: action.done };
  } catch (error) {
    return { text: error.message, hasFailed: true };
  }
}

export function describeJob(job) {
  const remark = job.message ?? (job.exitCode === 3 ? "Errors or differences remain." : "");
  const text = `The ${job.kind} ${job.endedAt ? (job.state === "cancelled" ? "was" : "has") : "is"} ${job.state}. ${remark}`;
  return { text: [text.trim(), ...job.warnings].join(" "), job: job.endedAt ? null : job.id, hasFailed: job.state === "failed" };
}

function ask({ question, deletes }, verb) {
  const dialog = byId("question");
  byId("question-text").textContent = question;
  byId("proceed").textContent = verb;
  byId("mass-delete").hidden = !deletes;
  byId("mass-delete").control.checked = false;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}
