// Writes numbers as text, and makes elements. A label only ever reaches the page as a text node or an attribute's value.

// NaN stands for a missing figure, which each of these formats writes as "".
const known = (value) => !Number.isNaN(value);
const percent = (value, digits = 2) => (known(value) ? `${(100 * value).toFixed(digits)}%` : "");
const whole = (value) => fixed(value, 0);

function fixed(value, digits) {
  return known(value) ? value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }) : "";
}

// Writes the value's size with the format `show`, after a plus or a minus unless it is zero.
function withSign(value, show) {
  if (!known(value)) return "";
  if (value === 0) return show(0);
  return (value > 0 ? "+" : "−") + show(Math.abs(value));
}

// Writes a fraction in hundredths, with its sign: 0.0123 is +1.23.
const signedHundredths = (value) => withSign(100 * value, (size) => size.toFixed(2));
// Writes an interval, with the format `show` for each end.
const span = (lower, upper, show) => (known(lower) ? `${show(lower)} to ${show(upper)}` : "");

const capital = (text) => text[0].toUpperCase() + text.slice(1);
const spaced = (name) => name.replaceAll("_", " ");
// Takes off accents and case, for searching.
const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const wordsOf = (query) => fold(query).split(/\s+/).filter(Boolean);

// Gives a node its attributes and children. An attribute that is a function listens for the event of that name.
// Children may be in nested arrays, and those that are false or empty are left out.
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(2).filter(Boolean));
  return node;
}

const element = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

function svgElement(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Makes the options of a select, whose values are the labels' numbers.
const options = (labels) => labels.map((label, number) => element("option", { value: number }, label));
