// One study's controls, map, legend, profile and table. They show a state, and ask `go` for another.
const NO_FIGURE = [240, 240, 240], WITHHELD = [196, 196, 196], MOST_UNPLACED = 200;

class Explorer {
  constructor(section, study, go) {
    Object.assign(this, { study, selects: {}, measures: measuresOf(study), holder: section.querySelector(".explorer"), state: null });
    this.change = (changes) => go(study.link({ ...this.state, ...changes }));
    for (const key of study.keys.filter((key) => study.labels[key].length > 1)) this.addSelect(key, study.headers[key], options(study.labels[key].map((_, k) => study.label(key, k))));
    if (this.measures.length) this.addSelect("measure", "Show", this.measures.map(({ key, name }) => element("option", { value: key }, name)));
    startFinder(this.part(".finder"), study, `${section.id}-found`, (place) => this.change({ place }));
    this.table = new Table(section.querySelector(".estimates"), study);
    if (study.has("rings")) this.map = new AreaMap(this.part(".map"), study, (area) => this.tooltipOf(area), (area) => this.change({ place: (this.pointedAt = area) }));
  }

  part(selector) {
    return this.holder.querySelector(selector);
  }

  get measure() {
    return this.measures.find(({ key }) => key === this.state.measure);
  }

  addSelect(key, name, choices) {
    const change = ({ target }) => this.change({ [key]: key === "measure" ? target.value : +target.value });
    this.selects[key] = element("select", { name: key, change }, choices);
    this.part(".controls").append(element("label", {}, name, this.selects[key]));
  }

  show(state) {
    const before = this.state ?? { place: -1 }, { study, map } = this, { place } = (this.state = state);
    for (const [key, select] of Object.entries(this.selects)) select.value = state[key];
    this.holder.classList.toggle("open", place >= 0);
    const close = () => (this.change({ place: -1 }), (this.part("canvas") ?? this.part(".finder input")).focus());
    this.part(".profile").replaceChildren(...(place < 0 ? extremes(study, state, this.measure) : profileOf(study, state, close)));
    if (map) {
      const areas = place < 0 ? [] : study.isLarger(place) ? study.membersOf(place) : [place];
      if ([...KEYS, "measure"].some((key) => state[key] !== before[key])) this.recolour();
      map.mark(areas.length < study.areas ? areas : []);
      if (place !== before.place && place !== this.pointedAt) map.goTo(areas);
      this.pointedAt = null;
      this.listUnplaced();
    }
    this.table.follow(state, this.measure);
  }

  // Brings the profile onto the screen. Beside the map it is there already, and the keyboard then stays on the map.
  reveal() {
    const profile = this.part(".profile"), { top } = profile.getBoundingClientRect();
    const isBeside = this.map && profile.offsetLeft > this.part(".atlas").offsetLeft;
    if (top < 0 || top > innerHeight / 2) (isBeside ? this.holder : profile).scrollIntoView();
    if (!(isBeside && document.activeElement === this.part("canvas"))) profile.focus({ preventScroll: true });
  }

  listUnplaced() {
    const { study } = this, holder = this.part(".unplaced");
    const areas = (this.unplaced ??= [...Array(study.areas).keys()].filter((area) => !this.map.outlines.isPlaced(area)));
    if (holder.hidden) holder.open = areas.length <= 12;
    holder.hidden = !areas.length;
    holder.firstChild.textContent = `Not on the map: ${whole(areas.length)} ${areas.length === 1 ? "area" : "areas"} without ${study.hasShapes ? "a shape" : "coordinates"}`;
    const links = areas.slice(0, MOST_UNPLACED).map((place) => element("a", { href: study.link({ ...this.state, place }) }, study.title(place)));
    holder.lastChild.replaceChildren(...links, areas.length > MOST_UNPLACED ? "Find the others by name." : "");
  }

  tooltipOf(area) {
    const { study, measure } = this, cell = study.cell(this.state, area);
    if (!study.exists(cell)) return [study.absence];
    const [value, lower, upper] = study.withInterval(measure.array, cell), grade = study.grade(cell);
    const interval = span(lower, upper, measure.key === "change" ? (end) => study.changeSize(end) : measure.text);
    return [known(value) ? measure.text(value) + (interval && ` (${interval})`) : "No figure", grade && `Grade: ${grade}`];
  }

  // One scale serves every period, so that stepping through them shows the change.
  scale(values) {
    const { study, state } = this, { areas } = study, all = new Float64Array(areas * study.labels.period.length);
    for (const period of study.labels.period.keys()) {
      const first = study.cell({ ...state, period }, 0);
      all.set(values.slice(first, first + areas), period * areas);
    }
    return (state.measure === "change" ? scaleOfChange : scaleOf)(all.filter(known).sort());
  }

  recolour() {
    const { study, measure, state } = this, { areas } = study, first = study.cell(state, 0);
    const values = study.arrays[measure?.array] ?? new Float32Array(areas).fill(NaN), scale = this.scale(values);
    const [colours, patterns, inks] = [new Int32Array(areas), new Uint8Array(areas), scale.colours.map(pixelOf)];
    const unreliable = study.grades.indexOf("unreliable"), grades = study.arrays.quality ?? [];
    let lacksFigure = false;
    for (let area = 0, cell = first; area < areas; area++, cell++) {
      if (known(values[cell] ?? NaN)) [colours[area], patterns[area]] = [inks[classOf(scale, values[cell])], grades[cell] === unreliable ? HATCHED : PLAIN];
      else if (study.withholds && !study.exists(cell)) [colours[area], patterns[area]] = [pixelOf(WITHHELD), DOTTED];
      else [colours[area], lacksFigure] = [pixelOf(NO_FIGURE), true];
    }
    this.map.paint(colours, patterns);
    const key = (name, attributes) => element("li", {}, element("i", attributes), name);
    const coloured = (colour) => ({ style: `background: rgb(${colour})` });
    const names = classNames(scale, (limit) => measure.limit(limit / study.scales[measure.array]));
    const title = [measure?.name, measure?.unit && ` (${measure.unit})`, study.described(state) && `: ${study.described(state)}`];
    this.part(".legend").replaceChildren(element("b", {}, title), element(
      "ul",
      {},
      names.map((name, k) => key(name, coloured(scale.colours[k]))),
      patterns.includes(HATCHED) && key("Unreliable", { class: "hatched" }),
      patterns.includes(DOTTED) && key("Withheld", { class: "dotted" }),
      lacksFigure && key("No figure", coloured(NO_FIGURE)),
    ));
  }
}
