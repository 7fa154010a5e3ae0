// Numbers as text, and elements. A label only ever reaches the page as a text node or an attribute's value.
const known = (value) => !Number.isNaN(value);
const fixed = (value, digits) => (known(value) ? value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }) : "");
const whole = (value) => fixed(value, 0);
const percent = (value, digits = 2) => (known(value) ? `${(100 * value).toFixed(digits)}%` : "");
const withSign = (value, show) => (known(value) ? `${value > 0 ? "+" : value < 0 ? "−" : ""}${show(Math.abs(value))}` : "");
const signed = (value) => withSign(100 * value, (size) => size.toFixed(2));
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const spaced = (name) => name.replaceAll("_", " ");
const span = (lower, upper, show) => (known(lower) ? `${show(lower)} to ${show(upper)}` : "");
const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const wordsOf = (query) => fold(query).split(/\s+/).filter(Boolean);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(2).filter(Boolean));
  return node;
}

const element = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

function drawn(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

const options = (labels) => labels.map((label, number) => element("option", { value: number }, label));
