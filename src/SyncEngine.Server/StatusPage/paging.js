import { h } from "./dom.js";
import { count } from "./words.js";

export const PAGE = 10;

export const lastOffset = (total) => Math.max(0, Math.ceil(total / PAGE) - 1) * PAGE;

// Reads the page at `offset`, or the last page if the list has shrunk meanwhile. `read` takes an offset.
export async function readPage(offset, read) {
  const reply = await read(offset);
  return offset > lastOffset(reply.total) ? read(lastOffset(reply.total)) : reply;
}

// The buttons carry the list's name and their direction. `total` may be unknown.
export function pager(list, { offset, shown, total, hasMore = offset + PAGE < total }) {
  if (offset === 0 && !hasMore) return null;
  const turn = (label, step, can) => h("button", { type: "button", "data-list": list, "data-step": step, disabled: !can }, label);
  const range = `${count(offset + 1)}–${count(offset + shown)}${total ? ` of ${count(total)}` : ""}`;
  return h("div", { class: "controls pager" }, h("span", { class: "quiet" }, range), turn("Previous", -PAGE, offset > 0), turn("Next", PAGE, hasMore));
}
