// The table of a study's cells. It follows the reader's state, and can be widened, searched, sorted and downloaded.
// A place is the number of an area or a larger area, or -1 for none. A cell is the position of a place, category,
// stratum and period in the study's arrays. The state has the chosen place and the number of a label for each of those
// keys.
const ROWS_PER_PAGE = 15;

// Returns the table's columns. Each has a `name`, and `content(cell)` gives what it shows. `order()` returns a function
// that gives each cell a number to sort by. `state()` gives the reader's present state, for the links.
function columnsOf(study, state) {
  // Returns a function that gives each cell the alphabetical rank of its place.
  const ranks = () => {
    const ranked = new Int32Array(study.codes.length), { compare } = new Intl.Collator("en", { numeric: true });
    const places = [...ranked.keys()].sort((a, b) => compare(study.searchable[a], study.searchable[b]));
    places.forEach((place, rank) => (ranked[place] = rank));
    return (cell) => ranked[study.placeOf(cell)];
  };
  const link = (cell) => {
    const place = study.placeOf(cell);
    return element("a", { href: study.link({ ...state(), ...study.choiceOf(cell), place }) }, study.title(place));
  };
  const keys = TABLE_KEYS.filter((key) => study.keys.includes(key)).map((key) => ({
    name: study.headers[key],
    order: () => (cell) => study.choiceOf(cell)[key],
    content: (cell) => study.label(key, study.choiceOf(cell)[key]),
  }));
  // A column of numbers, or false if the study lacks the array. `show` formats a value, and `ends` its interval's
  // limits.
  const figure = (name, array, show, ends = show) => study.has(array) && {
    name,
    array,
    isNumber: true,
    order: () => (cell) => study.value(array, cell),
    content(cell) {
      const [value, lower, upper] = study.withInterval(array, cell);
      return known(value) ? [show(value), " ", element("small", {}, span(lower, upper, ends))] : "";
    },
  };
  // A column of words, which is sorted by the numbers in the array.
  const coded = (name, array, content) => study.has(array) && { name, order: () => (cell) => study.value(array, cell), content };
  return [
    { name: "area", order: ranks, content: link },
    ...keys,
    figure(study.measure.heading, "estimate", study.amount),
    figure("share", "share", percent),
    figure(study.correctsCensus ? "added" : "change", "change", (value) => study.changeText(value), (value) => study.changeSize(value)),
    coded("verdict", "change_direction", (cell) => verdictOf(study, cell)),
    study.has("cv") && { ...coded("grade", "cv", (cell) => element("span", { class: study.grade(cell) }, study.grade(cell))), array: "cv" },
  ].filter(Boolean);
}

// Quotes text for CSV. A spreadsheet would run text that starts like a formula, so that gets an apostrophe in front.
function quoted(text) {
  const isFormula = /^\s*[=+\-@]/.test(text) && !/^-?[0-9.]*$/.test(text);
  return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

// Returns a CSV file with a row for each of the cells.
function asCsv(study, cells) {
  const keys = TABLE_KEYS.filter((key) => study.keys.includes(key));
  const hasLarger = cells.some((cell) => study.isLarger(study.placeOf(cell)));
  const texts = [
    study.mark && ["status", () => study.mark],
    ["area", (cell) => study.codes[study.placeOf(cell)]],
    ["area_name", (cell) => study.names[study.placeOf(cell)] ?? ""],
    hasLarger && ["level", (cell) => study.placeLevels[study.placeOf(cell)]],
    ...keys.map((key) => [study.headers[key], (cell) => study.label(key, study.choiceOf(cell)[key])]),
    study.has("quality") && ["grade", (cell) => study.grade(cell)],
    study.has("change_direction") && ["change_direction", (cell) => study.direction(cell) ?? ""],
    study.caveat && ["caveat", () => study.caveat],
  ].filter(Boolean);
  const figures = ["estimate", "share", "change"].flatMap((name) => [name, `${name}_lower`, `${name}_upper`]).concat("cv").filter((name) => study.has(name));
  const numbers = (cell) => figures.map((name) => study.value(name, cell)).map((value) => (known(value) ? value : ""));
  const line = (cell) => [...texts.map(([, text]) => quoted(text(cell))), ...numbers(cell)];
  const header = [...texts.map(([name]) => name), ...figures].map(quoted);
  // The byte-order mark tells Excel that this is UTF-8.
  return new Blob(["\ufeff", `${header}\r\n`, ...cells.map((cell) => `${line(cell)}\r\n`)], { type: "text/csv" });
}

class Table {
  constructor(holder, study) {
    Object.assign(this, { holder, study, first: 0, sorting: null, search: holder.querySelector("input"), every: {} });
    this.columns = columnsOf(study, () => this.state);
    this.heads = this.columns.map((column) => {
      const button = element("button", { type: "button", click: () => this.sortBy(column) }, column.name);
      return element("th", { scope: "col" }, button);
    });
    holder.querySelector("thead").append(element("tr", {}, this.heads));
    for (const key of study.keys.filter((key) => study.labels[key].length > 1)) {
      this.every[key] = element("input", { type: "checkbox", name: `every_${key}`, change: () => this.update() });
      holder.querySelector(".filters").append(element("label", {}, this.every[key], ` Every ${study.headers[key]}`));
    }
    [this.previous, this.next, this.download] = holder.querySelectorAll(".pager button");
    this.search.addEventListener("input", () => this.update());
    this.previous.addEventListener("click", () => this.show(this.first - ROWS_PER_PAGE));
    this.next.addEventListener("click", () => this.show(this.first + ROWS_PER_PAGE));
    this.download.addEventListener("click", () => this.save());
  }

  // Shows the cells of the reader's state, and highlights the column of the map's indicator.
  follow(state, indicator) {
    Object.assign(this, { state, indicator });
    this.update();
  }

  // Returns the cells that the state, the check boxes and the search select, place by place. If a larger area is
  // chosen, they are those of that area and of the areas in it.
  chosenCells() {
    const { study, state } = this;
    // With a search, `places` says whether each place matches, and `named` has the labels and grades that it names.
    const { places, named } = this.search.value.trim() ? searched(study, this.search.value) : { named: {} };
    const labelsOf = (key) => named[key] ?? (this.every[key]?.checked ? [...study.labels[key].keys()] : [state[key]]);
    const [strata, categories, periods] = TABLE_KEYS.map(labelsOf);
    const layers = strata.flatMap((stratum) => categories.flatMap((category) => periods.map((period) => study.layer({ period, stratum, category }))));
    const listed = study.isLarger(state.place) && !places ? [state.place, ...study.membersOf(state.place)] : Array(study.areas).keys();
    const cells = [], isCell = study.arrays.is_cell ?? [], grades = named.grade && study.arrays.quality;
    for (const place of listed) {
      if (places && !places[place]) continue;
      for (const layer of layers) {
        const cell = layer * study.codes.length + place;
        // `is_cell` is 1 for an estimate and 0 for a sum. It is NaN, which fails the test, where nothing is published.
        if (isCell[cell] >= 0 && (!grades || named.grade.includes(grades[cell]))) cells.push(cell);
      }
    }
    return cells;
  }

  // Selects and sorts the cells again, and shows the page that has the chosen place.
  update() {
    const { study, state, sorting } = this;
    let cells = this.chosenCells();
    if (sorting) {
      const order = sorting.column.order();
      // A cell with no figure comes last, in either direction.
      const keys = cells.map((cell) => sorting.sign * order(cell)).map((key) => (known(key) ? key : Number.MAX_VALUE));
      cells = [...cells.keys()].sort((a, b) => keys[a] - keys[b]).map((k) => cells[k]);
    }
    this.cells = cells;
    const chosen = state.place < 0 ? 0 : Math.max(cells.indexOf(study.cell(state, state.place)), 0);
    this.show(chosen - (chosen % ROWS_PER_PAGE));
  }

  // Shows the page that starts at this row.
  show(first) {
    const { study, state, cells, columns, holder } = this, shown = cells.slice(first, first + ROWS_PER_PAGE);
    this.first = first;
    const classOf = ({ isNumber, array }) => [isNumber && "number", array && array === this.indicator?.array && "indicator"].filter(Boolean).join(" ");
    const line = (cell) => element(
      "tr",
      state.place >= 0 && cell === study.cell(state, state.place) ? { class: "chosen", "aria-current": true } : {},
      columns.map((column) => element("td", { class: classOf(column), "data-name": column.name }, column.content(cell))),
    );
    columns.forEach((column, k) => (this.heads[k].className = classOf(column)));
    holder.querySelector("tbody").replaceChildren(...shown.map(line));
    const since = study.has("change") && !study.correctsCensus ? ` Change is since the ${study.baseline}.` : "";
    holder.querySelector("caption").textContent = `Under each figure is its ${study.confidence} interval.${since}`;
    holder.querySelector("[role=status]").textContent = cells.length ? `${whole(first + 1)} to ${whole(first + shown.length)} of ${whole(cells.length)}` : "No estimate matches.";
    this.previous.disabled = first === 0;
    this.next.disabled = first + ROWS_PER_PAGE >= cells.length;
    this.download.disabled = !cells.length;
  }

  // Sorts by a column, with numbers from the highest. Sorting by the same column again reverses the order.
  sortBy(column) {
    const firstSign = column.isNumber ? -1 : 1;
    this.sorting = { column, sign: this.sorting?.column === column ? -this.sorting.sign : firstSign };
    for (const head of this.heads) head.removeAttribute("aria-sort");
    this.heads[this.columns.indexOf(column)].setAttribute("aria-sort", this.sorting.sign > 0 ? "ascending" : "descending");
    this.update();
    this.show(0);
  }

  // Downloads all the table's rows. The file's name says if the release is a draft or embargoed.
  save() {
    const href = URL.createObjectURL(asCsv(this.study, this.cells));
    const status = this.study.mark ? `${this.study.mark.match(/\w+/)} ` : "";
    element("a", { href, download: `${status}${this.study.study}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}
