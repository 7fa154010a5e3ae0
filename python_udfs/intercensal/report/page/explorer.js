// One study's controls, map, legend, profile and table. They show the reader's *state*: a place, the number of a label
// for each key, and the indicator on the map. A place is the number of an area or a larger area, or -1 for none.
// The keys are category, stratum and period. A cell is the position of a place and its labels in the study's arrays.
const NO_FIGURE = [240, 240, 240], WITHHELD = [196, 196, 196];
const MOST_UNPLACED = 200;

class Explorer {
  // The explorer never changes its state itself. It calls `go` with the address of the state that the reader asks for.
  constructor(section, study, go) {
    Object.assign(this, { study, selects: {}, indicators: indicatorsOf(study), holder: section.querySelector(".explorer"), state: null });
    this.change = (changes) => go(study.link({ ...this.state, ...changes }));
    for (const key of study.keys.filter((key) => study.labels[key].length > 1)) {
      this.addSelect(key, study.headers[key], options(study.labels[key].map((_, k) => study.label(key, k))));
    }
    if (this.indicators.length) {
      this.addSelect("indicator", "Show", this.indicators.map(({ key, name }) => element("option", { value: key }, name)));
    }
    startFinder(this.part(".finder"), study, `${section.id}-found`, (place) => this.change({ place }));
    this.table = new Table(section.querySelector(".estimates"), study);
    // Only a study with shapes or centres has the array `rings`, and so a map.
    if (study.has("rings")) {
      const choose = (area) => {
        // An area that was clicked is in view already, so the map must not move to it.
        this.pointedAt = area;
        this.change({ place: area });
      };
      this.map = new AreaMap(this.part(".map"), study, (area) => this.tooltipOf(area), choose);
    }
  }

  part(selector) {
    return this.holder.querySelector(selector);
  }

  get indicator() {
    return this.indicators.find(({ key }) => key === this.state.indicator);
  }

  // Adds a menu that changes one key of the state.
  addSelect(key, name, choices) {
    const change = ({ target }) => this.change({ [key]: key === "indicator" ? target.value : +target.value });
    this.selects[key] = element("select", { name: key, change }, choices);
    this.part(".controls").append(element("label", {}, name, this.selects[key]));
  }

  // Makes every part show this state.
  show(state) {
    const before = this.state ?? { place: -1 }, { study, map } = this, { place } = state;
    this.state = state;
    for (const [key, select] of Object.entries(this.selects)) select.value = state[key];
    this.holder.classList.toggle("open", place >= 0);
    const close = () => {
      this.change({ place: -1 });
      (this.part("canvas") ?? this.part(".finder input")).focus();
    };
    this.part(".profile").replaceChildren(...(place < 0 ? extremes(study, state, this.indicator) : profileOf(study, state, close)));
    if (map) {
      let areas = [];
      if (place >= 0) areas = study.isLarger(place) ? study.membersOf(place) : [place];
      if ([...KEYS, "indicator"].some((key) => state[key] !== before[key])) this.recolour();
      map.mark(areas.length < study.areas ? areas : []);
      if (place !== before.place && place !== this.pointedAt) map.goTo(areas);
      this.pointedAt = null;
      this.listUnplaced();
    }
    this.table.follow(state, this.indicator);
  }

  // Brings the profile onto the screen. Beside the map it is there already, and the keyboard then stays on the map.
  reveal() {
    const profile = this.part(".profile"), { top } = profile.getBoundingClientRect();
    const isBeside = this.map && profile.offsetLeft > this.part(".atlas").offsetLeft;
    if (top < 0 || top > innerHeight / 2) (isBeside ? this.holder : profile).scrollIntoView();
    if (!(isBeside && document.activeElement === this.part("canvas"))) profile.focus({ preventScroll: true });
  }

  // Lists, under the map, the areas that have no shape or centre.
  listUnplaced() {
    const { study } = this, holder = this.part(".unplaced");
    this.unplaced ??= [...Array(study.areas).keys()].filter((area) => !this.map.outlines.isPlaced(area));
    const areas = this.unplaced;
    if (holder.hidden) holder.open = areas.length <= 12;
    holder.hidden = !areas.length;
    holder.firstChild.textContent = `Not on the map: ${whole(areas.length)} ${areas.length === 1 ? "area" : "areas"} without ${study.hasShapes ? "a shape" : "coordinates"}`;
    const links = areas.slice(0, MOST_UNPLACED).map((place) => element("a", { href: study.link({ ...this.state, place }) }, study.title(place)));
    holder.lastChild.replaceChildren(...links, areas.length > MOST_UNPLACED ? "Find the others by name." : "");
  }

  // Returns the lines of an area's tooltip: its figure with its interval, and its grade.
  tooltipOf(area) {
    const { study, indicator } = this, cell = study.cell(this.state, area);
    if (!study.exists(cell)) return [study.absence];
    const [value, lower, upper] = study.withInterval(indicator.array, cell), grade = study.grade(cell);
    const interval = span(lower, upper, indicator.key === "change" ? (end) => study.changeSize(end) : indicator.text);
    return [known(value) ? indicator.text(value) + (interval && ` (${interval})`) : "No figure", grade && `Grade: ${grade}`];
  }

  // Returns the classes and colours for the chosen category and stratum. One scale serves every period, so that
  // stepping through them shows the change.
  scale(values) {
    const { study, state } = this, { areas } = study, all = new Float64Array(areas * study.labels.period.length);
    for (const period of study.labels.period.keys()) {
      const first = study.cell({ ...state, period }, 0);
      all.set(values.slice(first, first + areas), period * areas);
    }
    return (state.indicator === "change" ? scaleOfChange : scaleOf)(all.filter(known).sort());
  }

  // Colours each area by its figure. An unreliable one is hatched, and a withheld one is dotted.
  recolour() {
    const { study, indicator, state } = this, { areas } = study, first = study.cell(state, 0);
    const values = study.arrays[indicator?.array] ?? new Float32Array(areas).fill(NaN), scale = this.scale(values);
    // A pattern is the texture over an area's colour. The legend finds NO_FIGURE by identity, so it must not be copied.
    const colours = Array(areas).fill(NO_FIGURE), patterns = new Uint8Array(areas).fill(PLAIN);
    const unreliable = study.grades.indexOf("unreliable"), grades = study.arrays.quality ?? [];
    for (let area = 0, cell = first; area < areas; area++, cell++) {
      if (known(values[cell] ?? NaN)) {
        colours[area] = scale.colours[classOf(scale, values[cell])];
        if (grades[cell] === unreliable) patterns[area] = HATCHED;
      } else if (study.withholds && !study.exists(cell)) {
        colours[area] = WITHHELD;
        patterns[area] = DOTTED;
      }
    }
    this.map.paint(colours, patterns);
    this.showLegend(scale, colours, patterns);
  }

  // Lists the scale's classes, and those of the special colours and patterns that some area has.
  showLegend(scale, colours, patterns) {
    const { study, indicator, state } = this;
    const key = (name, attributes) => element("li", {}, element("i", attributes), name);
    const coloured = (colour) => ({ style: `background: rgb(${colour})` });
    const names = classNames(scale, (limit) => indicator.limit(limit / study.scales[indicator.array]));
    const title = [indicator?.name, indicator?.unit && ` (${indicator.unit})`, study.described(state) && `: ${study.described(state)}`];
    this.part(".legend").replaceChildren(element("b", {}, title), element(
      "ul",
      {},
      names.map((name, k) => key(name, coloured(scale.colours[k]))),
      patterns.includes(HATCHED) && key("Unreliable", { class: "hatched" }),
      patterns.includes(DOTTED) && key("Withheld", { class: "dotted" }),
      colours.includes(NO_FIGURE) && key("No figure", coloured(NO_FIGURE)),
    ));
  }
}
