// One study's figures, unpacked from what page_data.py wrote. A place is an area or, after those, a larger area.
const KEYS = ["category", "stratum", "period"];

function decoded(bytes, length, width) {
  const values = new (width > 3 ? Float64Array : Float32Array)(length);
  for (let k = 0; k < length; k++) {
    let folded = 0;
    for (let byte = width - 1; byte >= 0; byte--) folded = folded * 256 + bytes[byte * length + k];
    values[k] = folded === 0 ? NaN : folded % 2 ? (folded - 1) / 2 : -folded / 2;
  }
  return values;
}

// Each array is decoded when it is first read, so that the map waits only for its own.
async function unpacked({ packed, textBytes, layout }) {
  const text = atob(packed);
  const zipped = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) zipped[k] = text.charCodeAt(k);
  const stream = new Response(zipped).body.pipeThrough(new DecompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const arrays = {};
  let start = textBytes;
  for (const [name, length, width] of layout) {
    const own = bytes.subarray(start, (start += length * width));
    let values;
    Object.defineProperty(arrays, name, { get: () => (values ??= decoded(own, length, width)) });
  }
  return { arrays, ...JSON.parse(new TextDecoder().decode(bytes.subarray(0, textBytes))) };
}

class Study {
  static async read(script) {
    const data = JSON.parse(script.textContent);
    return Object.assign(new Study(), data, await unpacked(data), { packed: null });
  }

  has(name) {
    return name in this.arrays;
  }

  // NaN where there is no figure.
  value(name, position) {
    return this.has(name) ? this.arrays[name][position] / this.scales[name] : NaN;
  }

  withInterval(name, position) {
    return ["", "_lower", "_upper"].map((end) => this.value(name + end, position));
  }

  // A choice holds the number of a label for each key. Its layer has one cell for each place.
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
    const layer = Math.floor(cell / this.codes.length), [categories, strata] = [this.labels.category.length, this.labels.stratum.length];
    return { category: layer % categories, stratum: Math.floor(layer / categories) % strata, period: Math.floor(layer / categories / strata) };
  }

  outOf({ period, stratum }, place) {
    return this.value("out_of", (period * this.labels.stratum.length + stratum) * this.codes.length + place);
  }

  isLarger(place) {
    return place >= this.areas;
  }

  parents(level) {
    return this.arrays[`parent_${this.levels.indexOf(level)}`];
  }

  // What a place is compared with, or -1 for all areas themselves.
  parentOf(place) {
    const all = this.codes.length - 1, own = this.isLarger(place) ? NaN : this.parents(this.largerLevel)?.[place];
    return place === all ? -1 : own >= 0 ? own : all;
  }

  membersOf(place) {
    const parents = this.parents(this.placeLevels[place]);
    return [...parents.keys()].filter((area) => parents[area] === place);
  }

  exists(cell) {
    return known(this.value("is_cell", cell));
  }

  grade(cell) {
    return this.grades[this.value("quality", cell)] ?? "";
  }

  direction(cell) {
    return this.directions[this.value("change_direction", cell)];
  }

  get absence() {
    return this.withholds ? "Withheld" : "No figure";
  }

  get keys() {
    return KEYS.filter((key) => this.labels[key].some((label) => label !== null));
  }

  label(key, number) {
    return String(this.labels[key][number] ?? "All");
  }

  described(choice) {
    return this.keys.filter((key) => this.labels[key][choice[key]] !== null).map((key) => this.label(key, choice[key])).join(", ");
  }

  name(place) {
    return this.placeLevels[place] === "all" ? "All areas" : this.names[place] ?? this.codes[place];
  }

  title(place) {
    if (this.isLarger(place)) return this.placeLevels[place] === "all" ? "All areas" : `${this.codes[place]} (${spaced(this.placeLevels[place])})`;
    return this.names[place] === null ? this.codes[place] : `${this.names[place]} (${this.codes[place]})`;
  }

  get searchable() {
    return (this.folded ??= this.codes.map((_, place) => fold(this.title(place))));
  }

  when(choice) {
    return this.labels.period[choice.period] ?? this.period;
  }

  // In a series that meets its censuses, the figures of their periods are counts.
  isCounted(choice) {
    return this.meetsCensus && this.when(choice) !== null && [this.censusPeriod, this.closingPeriod].includes(this.when(choice));
  }

  // What change is measured from, after "the".
  get baseline() {
    const what = this.isMean ? "figure" : "census";
    if (!this.hasCensus && !this.meetsCensus && this.censusPeriod !== null) return `estimate for ${this.censusPeriod}`;
    return this.censusPeriod === null ? `earlier ${what}` : `${this.censusPeriod} ${what}`;
  }

  // A count or a mean.
  get amount() {
    return (value) => fixed(value, Math.round(Math.log10(this.scales.estimate)));
  }

  changeSize(value) {
    return this.isMean ? withSign(value, this.amount) : signed(value);
  }

  changeText(value) {
    return this.changeSize(value) + (this.isMean ? "" : this.correctsCensus ? "%" : " points");
  }

  // The address of a state. It holds labels, so that it outlives this release.
  link({ place = -1, measure, ...choice }) {
    const parts = new URLSearchParams({ study: this.study });
    if (place >= 0) parts.set("area", this.codes[place]);
    if (this.isLarger(place)) parts.set("level", this.placeLevels[place]);
    for (const key of this.keys) if (key in choice) parts.set(key, this.labels[key][choice[key]] ?? "");
    if (measure) parts.set("show", measure);
    return `#${parts}`;
  }
}
