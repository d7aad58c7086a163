// Text reaches the page only through these, and so never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

const shown = new WeakMap();

/** Only if the rows have changed, so that nothing is replaced under a finger. */
export function fill(parent, rows, make) {
  const print = JSON.stringify(rows);
  if (shown.get(parent) !== print) parent.replaceChildren(...rows.map(make));
  shown.set(parent, print);
}

export function fillFacts(id, pairs) {
  fill($(id), pairs, ([term, value]) => element("div", {}, element("dt", {}, term), element("dd", {}, value)));
}

let toastTimer = 0;

export function toast(text) {
  setText("toast", text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText("toast", ""), 5000);
}

/** A button that acts on a second tap. */
export function wary(label, question, act) {
  const button = element("button", { type: "button", className: "quiet" }, label);
  button.onclick = ({ detail: taps }) => {
    if (button.textContent === question) return taps > 1 || act();
    button.textContent = question;
    setTimeout(() => (button.textContent = label), 4000);
  };
  return button;
}
