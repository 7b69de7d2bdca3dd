/** Builds and updates the page. A string only ever becomes a text node, so no request can inject markup. */

export type Child = Node | string | number | false | null | undefined | readonly Child[];
type Attributes = Readonly<
  Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>
>;

function nodesOf(child: Child): Node[] {
  if (child instanceof Node) return [child];
  if (typeof child === "string" || typeof child === "number")
    return child === "" ? [] : [new Text(String(child))];
  return child ? child.flatMap(nodesOf) : [];
}

function isAttributes(value: Attributes | Child): value is Attributes {
  return value?.constructor === Object;
}

/** `h("a.button", { href }, "Open")`; the attributes may be left out. */
export function h(selector: string, first?: Attributes | Child, ...children: Child[]): HTMLElement {
  const [tag = "div", ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length > 0) element.className = classes.join(" ").trim();
  for (const [name, value] of Object.entries(isAttributes(first) ? first : {})) {
    if (typeof value === "function") Object.assign(element, { [name]: value });
    // The content security policy forbids a style attribute, but not this.
    else if (name === "style") element.style.cssText = String(value);
    else if (value !== undefined && value !== false)
      element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...nodesOf(isAttributes(first) ? children : [first, children]));
  return element;
}

export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

/** Changes only what differs, so focus, selection, scrolling and typing survive each refresh. */
export function render(parent: Element, ...children: Child[]): void {
  const wanted = nodesOf(children);
  const keys = new Set(wanted.map(keyOf));
  const byKey = new Map<string | undefined, ChildNode>();
  for (const old of [...parent.childNodes]) {
    const key = keyOf(old);
    if (key === undefined) continue;
    if (keys.has(key)) byKey.set(key, old);
    else old.remove();
  }
  let cursor = parent.firstChild;
  for (const node of wanted) {
    const key = keyOf(node);
    const old = key === undefined ? cursor : byKey.get(key);
    byKey.delete(key);
    const kept = old && old.nodeName === node.nodeName && keyOf(old) === key ? update(old, node) : node;
    if (kept === cursor) cursor = cursor.nextSibling;
    else parent.insertBefore(kept, cursor);
  }
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

function keyOf(node: Node): string | undefined {
  return node instanceof HTMLElement ? node.dataset.key : undefined;
}

function update(old: Node, fresh: Node): Node {
  // What someone has opened, or is about to click, holds still.
  if (old instanceof HTMLElement && old.matches("[data-still]:is(details[open] > *, :hover, :focus-within)"))
    return old;
  if (!(old instanceof HTMLElement && fresh instanceof HTMLElement)) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return old;
  }
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    // Whether a <details> is open is the reader's choice.
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  old.onclick = fresh.onclick;
  old.onsubmit = fresh.onsubmit;
  render(old, [...fresh.childNodes]);
  return old;
}
