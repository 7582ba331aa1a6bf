const TIMEOUT_MS = 25000;

export const pathOf = (name) => `sync/v1/domains/${encodeURIComponent(name)}`;

// Calls the API: a POST if there is a body, and otherwise a GET. An error reply is thrown with its detail and status.
export async function call(path, body) {
  const reply = await fetch(path, {
    method: body ? "POST" : "GET",
    headers: { "X-Api-Key": sessionStorage.getItem("key") ?? "", "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const json = JSON.parse(await reply.text(), keepDigits);
  if (!reply.ok) throw Object.assign(new Error(json.detail ?? json.title), { status: reply.status });
  return json;
}

// Keeps a very large integer as its text, because a JavaScript number would round it.
function keepDigits(_, value, context) {
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER ? (context?.source ?? value) : value;
}
