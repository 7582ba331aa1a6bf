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

// Sets an element's children. An element that keeps its tag and its data attributes is updated in place, so that a
// refresh does not disturb the focus, a selection or a click in progress.
export function fill(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : document.createTextNode(child)));
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((child, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(child);
    else if (old instanceof Element && child instanceof Element && identityOf(old) === identityOf(child)) update(old, child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
}

// Each column is [heading, class].
export function table(columns, rows) {
  const head = h("tr", {}, columns.map(([heading, look]) => h("th", { class: look }, heading)));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, rows));
}

export const row = (columns, cells) => h("tr", {}, cells.map((cell, i) => h("td", { class: columns[i][1] }, cell)));

function update(old, wanted) {
  for (const name of old.getAttributeNames()) if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  fill(old, ...wanted.childNodes);
}

const identityOf = (element) => JSON.stringify([element.tagName, { ...element.dataset }]);
const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);
