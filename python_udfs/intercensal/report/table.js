"use strict";
// Searches and pages each study's estimates. Labels only ever reach the page as text.
const PAGE = 15;
const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const whole = (value) => (value == null ? "" : value.toLocaleString("en"));
const percent = (value) => (value == null ? "" : `${(value / 100).toFixed(2)}%`);

function columnsOf(data, intervalName) {
  const label = (key) => (row) => data.labels[key][data.codes[key][row]];
  const columns = data.keys.map((key, k) => ({ name: data.headers[k], text: label(key) }));
  for (const [measure, show] of [["estimate", whole], ["share", percent]]) {
    const [values, lower, upper] = ["", "_lower", "_upper"].map((end) => data.numbers[measure + end]);
    if (values) columns.push({ name: measure, numeric: true, text: (row) => show(values[row]) });
    if (lower) {
      const text = (row) => (lower[row] == null ? "" : `${show(lower[row])} to ${show(upper[row])}`);
      columns.push({ name: intervalName, numeric: true, text });
    }
  }
  if (data.labels.quality.some(Boolean)) columns.push({ name: "grade", graded: true, text: label("quality") });
  return columns;
}

function rowsMatching(data, query) {
  const keys = Object.keys(data.labels);
  let rows = data.codes.area.map((_, row) => row);
  for (const word of fold(query).split(/\s+/).filter(Boolean)) {
    const hits = keys.map((key) => data.labels[key].map((label) => fold(label).includes(word)));
    rows = rows.filter((row) => keys.some((key, k) => hits[k][data.codes[key][row]]));
  }
  return rows;
}

function line(tag, columns, textOf) {
  const row = document.createElement("tr");
  for (const column of columns) {
    const cell = row.appendChild(document.createElement(tag));
    cell.textContent = textOf(column);
    cell.className = column.numeric ? "number" : column.graded ? cell.textContent : "";
  }
  return row;
}

for (const holder of document.querySelectorAll(".estimates")) {
  const data = JSON.parse(holder.querySelector("script").textContent);
  const columns = columnsOf(data, holder.dataset.interval);
  const [previous, next] = holder.querySelectorAll("button");
  let rows = rowsMatching(data, "");
  let first = 0;

  const show = (start) => {
    first = start;
    const shown = rows.slice(first, first + PAGE);
    holder.querySelector("tbody").replaceChildren(...shown.map((row) => line("td", columns, (column) => column.text(row))));
    holder.querySelector("[role=status]").textContent = rows.length
      ? `${whole(first + 1)} to ${whole(first + shown.length)} of ${whole(rows.length)}`
      : "No estimate matches.";
    previous.disabled = first === 0;
    next.disabled = first + PAGE >= rows.length;
  };

  holder.querySelector("thead").append(line("th", columns, (column) => column.name));
  holder.querySelector("input").addEventListener("input", (event) => {
    rows = rowsMatching(data, event.target.value);
    show(0);
  });
  previous.addEventListener("click", () => show(first - PAGE));
  next.addEventListener("click", () => show(first + PAGE));
  show(0);
}
