// Builds and updates the document. Strings only ever become text, so a name is never markup.

/** @typedef {Node | string | null | undefined | false} Child A falsy child is left out. */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Attributes */

/**
 * @param {Element} node
 * @param {string} name
 * @param {string} value
 */
function setAttribute(node, name, value) {
  // The security policy forbids the style attribute, but not the style object.
  if (name === "style" && node instanceof HTMLElement) node.style.cssText = value;
  else node.setAttribute(name, value);
}

/**
 * Gives `node` its attributes and children, and returns it.
 * @param {Element} node
 * @param {Attributes} attributes Those that are false or missing are left out.
 * @param {Child[]} children
 */
function populate(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) setAttribute(node, name, String(value));
  }
  for (const child of children) if (child) node.append(child);
  return node;
}

/**
 * An HTML element.
 * @param {string} tag With its classes, as in `p.quiet`.
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  const [name = "", ...classes] = tag.split(".");
  const withClasses = { class: classes.join(" ") || null, ...attributes };
  return populate(document.createElement(name), withClasses, children);
}

/**
 * An SVG element.
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return populate(
    document.createElementNS("http://www.w3.org/2000/svg", tag),
    attributes,
    children,
  );
}

/**
 * The symbol that has the id `icon-NAME` in icons.html.
 * @param {string} name
 */
export function icon(name) {
  const picture = svg("use", { href: `#icon-${name}` });
  return svg("svg", { class: "icon", "aria-hidden": "true" }, picture);
}

/**
 * An icon in a disc.
 * @param {string} name
 * @param {string} [colour] By default it inherits the CSS variable `--tone` (see theme.css).
 */
export function badge(name, colour) {
  return html("span.badge", { style: colour && `--tone: ${colour}` }, icon(name));
}

/**
 * A row of main figures, each beneath its name.
 * @param {Record<string, string>} values
 */
export function figures(values) {
  const items = Object.entries(values).map(([name, value]) => {
    return html("div", {}, html("dt.quiet", {}, name), html("dd", {}, value));
  });
  return html("dl.figures", {}, ...items);
}

/**
 * @param {string} id
 * @param {string} label
 * @param {string} value
 */
export function searchField(id, label, value = "") {
  const field = { id, type: "search", value, placeholder: label, "aria-label": label };
  return html("div.search", {}, icon("search"), html("input", { ...field, autocomplete: "off" }));
}

/**
 * The element with this id. Throws if there is none of this type.
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no #${id}`);
  return found;
}

/** @param {Node} node */
const keyOf = (node) => (node instanceof Element ? node.getAttribute("data-key") : null);

/**
 * Gives `parent` these children. It changes only what differs, so that the focus, a selection and
 * a click in progress all outlast a live update. A child with a `data-key` stays the same element
 * while others come and go before it.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function render(parent, children) {
  const wanted = children.flatMap((child) => {
    return child ? [typeof child === "string" ? new Text(child) : child] : [];
  });
  const wantedKeys = new Set(wanted.map(keyOf));
  /** @type {Map<string, ChildNode>} */
  const keyed = new Map();
  /** @type {ChildNode[]} */
  const unkeyed = [];
  for (const old of [...parent.childNodes]) {
    const key = keyOf(old);
    if (key === null) unkeyed.push(old);
    else if (wantedKeys.has(key) && !keyed.has(key)) keyed.set(key, old);
    else old.remove();
  }
  const results = wanted.map((fresh) => {
    const key = keyOf(fresh);
    const old = key === null ? unkeyed.shift() : keyed.get(key);
    if (key !== null) keyed.delete(key);
    if (old?.nodeName !== fresh.nodeName) {
      old?.remove();
      return fresh;
    }
    if (!old.isEqualNode(fresh)) patch(old, fresh);
    return old;
  });
  unkeyed.forEach((old) => old.remove());
  // A node that is moved loses the focus, so those that are in place are left alone.
  let next = parent.firstChild;
  for (const node of results) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/**
 * Changes `old` in place until it equals `fresh`, which is a node of the same name.
 * @param {Node} old
 * @param {Node} fresh
 */
function patch(old, fresh) {
  if (!(old instanceof Element && fresh instanceof Element)) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) {
    // It is the user who opens a `details` element.
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    setAttribute(old, name, value);
    // Once a field has been typed in, it no longer follows its attribute.
    if (old instanceof HTMLInputElement && name === "value" && old.value !== value) {
      old.value = value;
    }
  }
  const choice = fresh instanceof HTMLSelectElement ? fresh.value : "";
  render(old, [...fresh.childNodes]);
  // Nor does a checkbox or a list that has been used.
  if (old instanceof HTMLInputElement) old.checked = old.defaultChecked;
  if (old instanceof HTMLSelectElement) old.value = choice;
}
