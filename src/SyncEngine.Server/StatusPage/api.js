// The worker gives up on a database or on OpenSearch after 12 seconds, and answers with the reason.
const SLOW_MS = 15000;

export const pathOf = (name) => `sync/v1/domains/${encodeURIComponent(name)}`;

// Thrown for every call that fails. `status` is undefined if the worker did not answer.
export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

// Calls the API: a POST if there is a body, and otherwise a GET.
export async function call(path, { body, timeout = SLOW_MS } = {}) {
  const key = sessionStorage.getItem("key") ?? "";
  // A browser refuses to send a header with other characters, such as a curly quote.
  if (/[^\x20-\x7e]/.test(key)) throw new ApiError("That key was refused.", 401);

  let reply, json;
  try {
    reply = await fetch(path, {
      method: body ? "POST" : "GET",
      headers: { "X-Api-Key": key, "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(timeout),
    });
    json = JSON.parse(await reply.text(), keepDigits);
  } catch {
    throw new ApiError("The worker does not answer.");
  }
  if (!reply.ok) throw new ApiError(textOf(json), reply.status);
  return json;
}

// Puts the problem's code in front of its text, as in every other message.
function textOf({ code, detail, title }) {
  const text = detail ?? title;
  return !code || text.startsWith(code) ? text : `${code}: ${text}`;
}

// Keeps a very large integer as its text, because a JavaScript number would round it.
function keepDigits(_, value, context) {
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER ? (context?.source ?? value) : value;
}
