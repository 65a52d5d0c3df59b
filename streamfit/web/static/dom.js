// Making and updating elements. Nothing is ever parsed as HTML, so a symbol is text whatever it contains.

export const byId = (id) => document.getElementById(id);

export function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** A text's parts, in which each command between backticks is a <code> element. */
export const withCommands = (text) => text.split("`").map((part, index) => (index % 2 ? make("code", {}, part) : part));

/** Sets an element's text. It leaves unchanged text alone, so that a selection survives and nothing is announced twice. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Replaces an element's children, unless they are equal already. */
export function setChildren(element, children) {
  const held = element.childNodes;
  const same = (child, index) => child.isEqualNode(held[index]);
  if (held.length !== children.length || !children.every(same)) element.replaceChildren(...children);
}

/** Fills a group with buttons, one of them pressed. Unchanged buttons are kept, and so is their focus. */
export function setChoices(group, labels, chosen) {
  if ([...group.children].map((button) => button.value).join() !== labels.join()) {
    group.replaceChildren(...labels.map((value) => make("button", { type: "button", value }, value)));
  }
  for (const button of group.children) button.setAttribute("aria-pressed", button.value === chosen);
}

export function onButton(group, act) {
  group.addEventListener("click", (event) => {
    const button = event.target.closest("button");
    if (button) act(button.value);
  });
}
