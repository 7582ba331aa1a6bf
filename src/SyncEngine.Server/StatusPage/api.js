const TIMEOUT_MS = 25000;

export const pathOf = (name) => `sync/v1/domains/${encodeURIComponent(name)}`;

// With a body it is a POST. It throws the problem's detail, with its status.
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

// A long id would be rounded as a number.
function keepDigits(_, value, context) {
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER ? (context?.source ?? value) : value;
}
