// One study's figures, unpacked from what page_data.py wrote. A *place* is the number of an area or, after those, of a
// larger area. A *choice* holds the number of a label for each key. A *cell* is the position of one choice and place in
// the arrays of figures.
// The keys are in KEYS. A null label is a sum over its key, or stands alone for a key that the study lacks.
const KEYS = ["category", "stratum", "period"];
// The keys in the order of a table's columns.
const TABLE_KEYS = ["stratum", "category", "period"];

// Decodes `length` numbers of `width` bytes, which are stored with all their lowest bytes first. The code 0 stands for
// NaN, and the codes from 1 for 0, -1, 1, -2, ...
function decoded(bytes, length, width) {
  const values = new (width > 3 ? Float64Array : Float32Array)(length);
  for (let k = 0; k < length; k++) {
    let code = 0;
    for (let byte = width - 1; byte >= 0; byte--) code = code * 256 + bytes[byte * length + k];
    if (code === 0) values[k] = NaN;
    else values[k] = code % 2 ? (code - 1) / 2 : -code / 2;
  }
  return values;
}

// Decompresses a study's data into its `arrays` and its lists of names. Each array is decoded when it is first read, so
// that the map waits only for those that it needs.
async function unpacked({ packed, textBytes, layout }) {
  const text = atob(packed);
  const zipped = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) zipped[k] = text.charCodeAt(k);
  const stream = new Response(zipped).body.pipeThrough(new DecompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const arrays = {};
  let start = textBytes;
  for (const [name, length, width] of layout) {
    const arrayBytes = bytes.subarray(start, start + length * width);
    start += arrayBytes.length;
    let values;
    Object.defineProperty(arrays, name, { get: () => (values ??= decoded(arrayBytes, length, width)) });
  }
  return { arrays, ...JSON.parse(new TextDecoder().decode(bytes.subarray(0, textBytes))) };
}

// Its fields come from page_data.py. `codes`, `names` and `placeLevels` have an entry for each place, and `areas` is
// the number of areas. `labels` lists each key's labels. `scales` has the factor by which each array was multiplied.
// `meetsCensus` marks a series whose figures in a census's period are that census's own, and `hasCensus` a study with
// census counts to show. `correctsCensus` marks a study of the people whom a census missed.
class Study {
  static async read(script) {
    const data = JSON.parse(script.textContent);
    return Object.assign(new Study(), data, await unpacked(data), { packed: null });
  }

  has(name) {
    return name in this.arrays;
  }

  // Returns the figure at a position of the named array, or NaN where there is none. The position is a cell, except in
  // `survey_weight`, where it is a place, and in `out_of`, which has no axis of categories.
  value(name, position) {
    return this.has(name) ? this.arrays[name][position] / this.scales[name] : NaN;
  }

  // Returns [value, lower, upper].
  withInterval(name, position) {
    return ["", "_lower", "_upper"].map((end) => this.value(name + end, position));
  }

  // Returns the number of a choice's layer, which is its run of cells, one for each place.
  layer({ period, stratum, category }) {
    return (period * this.labels.stratum.length + stratum) * this.labels.category.length + category;
  }

  cell(choice, place) {
    return this.layer(choice) * this.codes.length + place;
  }

  placeOf(cell) {
    return cell % this.codes.length;
  }

  choiceOf(cell) {
    const layer = Math.floor(cell / this.codes.length);
    const categories = this.labels.category.length, strata = this.labels.stratum.length;
    return { category: layer % categories, stratum: Math.floor(layer / categories) % strata, period: Math.floor(layer / categories / strata) };
  }

  // Returns the number of people that a place's shares are out of.
  outOf({ period, stratum }, place) {
    return this.value("out_of", (period * this.labels.stratum.length + stratum) * this.codes.length + place);
  }

  isLarger(place) {
    return place >= this.areas;
  }

  // Returns the place that each area lies in, at this level.
  parents(level) {
    return this.arrays[`parent_${this.levels.indexOf(level)}`];
  }

  // Returns the larger area that a place is compared with, or -1 if the place is all areas together.
  parentOf(place) {
    const all = this.codes.length - 1;
    if (place === all) return -1;
    const parent = this.isLarger(place) ? NaN : this.parents(this.largerLevel)?.[place];
    return parent >= 0 ? parent : all;
  }

  // Returns the areas in a larger area.
  membersOf(place) {
    const parents = this.parents(this.placeLevels[place]);
    return [...parents.keys()].filter((area) => parents[area] === place);
  }

  // Whether there is a published figure. `is_cell` is 1 for an estimate, 0 for a sum, and NaN where there is neither.
  exists(cell) {
    return known(this.value("is_cell", cell));
  }

  grade(cell) {
    return this.grades[this.value("quality", cell)] ?? "";
  }

  direction(cell) {
    return this.directions[this.value("change_direction", cell)];
  }

  // What is said of a cell that does not exist.
  get absence() {
    return this.withholds ? "Withheld" : "No figure";
  }

  // The keys that this study has.
  get keys() {
    return KEYS.filter((key) => this.labels[key].some((label) => label !== null));
  }

  label(key, number) {
    return String(this.labels[key][number] ?? "All");
  }

  // Returns the labels of a choice, such as "Owned, 2030".
  described(choice) {
    return this.keys.filter((key) => this.labels[key][choice[key]] !== null).map((key) => this.label(key, choice[key])).join(", ");
  }

  name(place) {
    return this.placeLevels[place] === "all" ? "All areas" : this.names[place] ?? this.codes[place];
  }

  // Returns a place's name with its code, or for a larger area with its level.
  title(place) {
    if (this.placeLevels[place] === "all") return "All areas";
    if (this.isLarger(place)) return `${this.codes[place]} (${spaced(this.placeLevels[place])})`;
    return this.names[place] === null ? this.codes[place] : `${this.names[place]} (${this.codes[place]})`;
  }

  // Each place's title, without accents or case.
  get searchable() {
    return (this.folded ??= this.codes.map((_, place) => fold(this.title(place))));
  }

  // Returns the period of a choice, or null if the study names none.
  when(choice) {
    return this.labels.period[choice.period] ?? this.period;
  }

  // Whether the choice's figures are a census's own counts, as they are in a series that meets its censuses.
  isCounted(choice) {
    return this.meetsCensus && this.when(choice) !== null && [this.censusPeriod, this.closingPeriod].includes(this.when(choice));
  }

  // Names what change is measured from, in words that follow "the", such as "2021 census".
  get baseline() {
    const what = this.measure.earlier;
    if (!this.hasCensus && !this.meetsCensus && this.censusPeriod !== null) return `estimate for ${this.censusPeriod}`;
    return this.censusPeriod === null ? `earlier ${what}` : `${this.censusPeriod} ${what}`;
  }

  // The format of an estimate, with as many decimals as were stored.
  get amount() {
    return (value) => fixed(value, Math.round(Math.log10(this.scales.estimate)));
  }

  // The array in which a place is compared with its census, its survey and its larger area: "share" or "estimate".
  get compared() {
    return this.correctsCensus ? "estimate" : this.measure.compared;
  }

  // How a change is written. `size` formats it, and `brief` or `full` follows that. A legend multiplies it by `factor`,
  // and names the `unit`.
  get changeFormat() {
    const inHundredths = { size: signedHundredths, factor: 100 };
    if (this.correctsCensus) return { ...inHundredths, brief: "%", full: "%", unit: "%" };
    return {
      share: { ...inHundredths, brief: " points", full: " percentage points", unit: "percentage points" },
      estimate: { size: (value) => withSign(value, this.amount), factor: 1, brief: "", full: "", unit: this.unit },
    }[this.measure.compared];
  }

  changeSize(value) {
    return this.changeFormat.size(value);
  }

  changeText(value) {
    return this.changeSize(value) + this.changeFormat.brief;
  }

  // Returns the address of a place, a choice and what the map shows. It holds labels and not their numbers, so that it
  // outlives this release.
  link({ place = -1, indicator, ...choice }) {
    const parts = new URLSearchParams({ study: this.study });
    if (place >= 0) parts.set("area", this.codes[place]);
    if (this.isLarger(place)) parts.set("level", this.placeLevels[place]);
    for (const key of this.keys) if (key in choice) parts.set(key, this.labels[key][choice[key]] ?? "");
    if (indicator) parts.set("show", indicator);
    return `#${parts}`;
  }
}
