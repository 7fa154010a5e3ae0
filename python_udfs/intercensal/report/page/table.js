// The table of a study's cells. It follows the reader's state, and can be widened, searched, sorted and downloaded.
const PAGE = 15;

function columnsOf(study, state) {
  const ranks = () => {
    const ranked = new Int32Array(study.codes.length), { compare } = new Intl.Collator("en", { numeric: true });
    [...ranked.keys()].sort((one, other) => compare(study.searchable[one], study.searchable[other])).forEach((one, rank) => (ranked[one] = rank));
    return (cell) => ranked[study.placeOf(cell)];
  };
  const link = (cell) => {
    const place = study.placeOf(cell);
    return element("a", { href: study.link({ ...state(), ...study.choiceOf(cell), place }) }, study.title(place));
  };
  const keys = ["stratum", "category", "period"].filter((key) => study.keys.includes(key)).map((key) => ({
    name: study.headers[key],
    order: () => (cell) => study.choiceOf(cell)[key],
    content: (cell) => study.label(key, study.choiceOf(cell)[key]),
  }));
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
  const coded = (name, array, content) => study.has(array) && { name, order: () => (cell) => study.value(array, cell), content };
  return [
    { name: "area", order: ranks, content: link },
    ...keys,
    figure(study.isMean ? "mean" : "estimate", "estimate", study.amount),
    figure("share", "share", percent),
    figure(study.correctsCensus ? "added" : "change", "change", (value) => study.changeText(value), (value) => study.changeSize(value)),
    coded("verdict", "change_direction", (cell) => verdictOf(study, cell)),
    study.has("cv") && { ...coded("grade", "cv", (cell) => element("span", { class: study.grade(cell) }, study.grade(cell))), array: "cv" },
  ].filter(Boolean);
}

function asCsv(study, cells) {
  // A spreadsheet would run text that starts like a formula.
  const quoted = (text) => `"${(/^\s*[=+\-@]/.test(text) && !/^-?[0-9.]*$/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
  const keys = ["stratum", "category", "period"].filter((key) => study.keys.includes(key)), hasLarger = cells.some((cell) => study.isLarger(study.placeOf(cell)));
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
  const line = (cell) => [...texts.map(([, text]) => quoted(text(cell))), ...figures.map((name) => study.value(name, cell)).map((value) => (known(value) ? value : ""))];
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
    this.previous.addEventListener("click", () => this.show(this.first - PAGE));
    this.next.addEventListener("click", () => this.show(this.first + PAGE));
    this.download.addEventListener("click", () => this.save());
  }

  follow(state, measure) {
    Object.assign(this, { state, measure });
    this.update();
  }

  // Place by place, as a reader expects them. A larger area comes with its own areas alone.
  chosenCells() {
    const { study, state } = this, { places, named } = this.search.value.trim() ? searched(study, this.search.value) : { named: {} };
    const [strata, categories, periods] = ["stratum", "category", "period"].map((key) => named[key] ?? (this.every[key]?.checked ? [...study.labels[key].keys()] : [state[key]]));
    const layers = strata.flatMap((stratum) => categories.flatMap((category) => periods.map((period) => study.layer({ period, stratum, category }))));
    const listed = study.isLarger(state.place) && !places ? [state.place, ...study.membersOf(state.place)] : Array(study.areas).keys();
    const cells = [], isCell = study.arrays.is_cell ?? [], grades = named.grade && study.arrays.quality;
    for (const place of listed) {
      for (const layer of !places || places[place] ? layers : []) {
        const cell = layer * study.codes.length + place;
        if (isCell[cell] >= 0 && (!grades || named.grade.includes(grades[cell]))) cells.push(cell);
      }
    }
    return cells;
  }

  update() {
    const { study, state, sorting } = this;
    let cells = this.chosenCells();
    if (sorting) {
      const order = sorting.column.order(), keys = cells.map((cell) => sorting.sign * order(cell)).map((key) => (known(key) ? key : Number.MAX_VALUE));
      cells = [...cells.keys()].sort((one, other) => keys[one] - keys[other]).map((k) => cells[k]);
    }
    this.cells = cells;
    const chosen = state.place < 0 ? 0 : Math.max(cells.indexOf(study.cell(state, state.place)), 0);
    this.show(chosen - (chosen % PAGE));
  }

  show(first) {
    const { study, state, cells, columns, holder } = this, shown = cells.slice(first, (this.first = first) + PAGE);
    const classOf = ({ isNumber, array }) => [isNumber && "number", array && array === this.measure?.array && "measure"].filter(Boolean).join(" ");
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
    [this.previous.disabled, this.next.disabled, this.download.disabled] = [first === 0, first + PAGE >= cells.length, !cells.length];
  }

  sortBy(column) {
    this.sorting = { column, sign: this.sorting?.column === column ? -this.sorting.sign : column.isNumber ? -1 : 1 };
    for (const head of this.heads) head.removeAttribute("aria-sort");
    this.heads[this.columns.indexOf(column)].setAttribute("aria-sort", this.sorting.sign > 0 ? "ascending" : "descending");
    this.update();
    this.show(0);
  }

  save() {
    const href = URL.createObjectURL(asCsv(this.study, this.cells));
    const status = this.study.mark ? `${this.study.mark.match(/\w+/)} ` : "";
    element("a", { href, download: `${status}${this.study.study}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}
