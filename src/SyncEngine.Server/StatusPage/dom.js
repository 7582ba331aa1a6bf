// Helpers that build the page. Everything that comes from the API is set as text, never as markup.
export const byId = (id) => document.getElementById(id);

export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

// Sets an element's children. Only those that differ are replaced, so that a refresh does not disturb the focus, a
// selection or a click in progress.
export function fill(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : document.createTextNode(child)));
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((child, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(child);
    else if (old instanceof Element && old.cloneNode().isEqualNode(child.cloneNode())) fill(old, ...child.childNodes);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
}

// Each column is [heading, class].
export function table(columns, rows) {
  const head = h("tr", {}, columns.map(([heading, look]) => h("th", { class: look }, heading)));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, rows));
}

export const row = (columns, cells) => h("tr", {}, cells.map((cell, i) => h("td", { class: columns[i][1] }, cell)));

export function pager(list, offset, size, shown, hasMore, total) {
  if (offset === 0 && !hasMore) return null;
  const turn = (label, to, can) => h("button", { type: "button", "data-list": list, "data-offset": to, disabled: !can }, label);
  const place = `${offset + 1}–${offset + shown}${total ? ` of ${total.toLocaleString("en")}` : ""}`;
  const back = turn("Previous", Math.max(0, offset - size), offset > 0);
  return h("div", { class: "controls pager" }, h("span", { class: "quiet" }, place), back, turn("Next", offset + size, hasMore));
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);
