// The profile of one `place`, which is the number of an area or a larger area. A `choice` holds the number of a label
// for each key. Each part returns its elements, or false if the study has nothing for it.
// A `cell` is the position of a choice and place in the study's arrays, where NaN is a missing figure. A parent of -1
// is none. `study.isCounted(choice)` says that the figure is a census's own count. `study.correctsCensus` marks a study
// of the people whom a census missed.
const EXTREMES = 5;

// Returns the figures to compare, as {name, figure, colour}: each census up to the chosen period, the survey, the
// estimate and the larger area. A figure is [value, lower, upper].
function sources(study, choice, place) {
  const cell = study.cell(choice, place), parent = study.parentOf(place), array = study.compared;
  const censusArray = { share: "census_share", estimate: "census_count" }[array];
  // The number of the period of the later census that a series meets, or -1.
  const closing = study.labels.period.indexOf(study.closingPeriod ?? NaN);
  const at = (position) => [study.value(array, position), NaN, NaN];
  return [
    { name: capital(study.baseline), figure: study.withInterval(censusArray, cell), colour: OTHER },
    closing >= 0 && choice.period >= closing && { name: `${study.closingPeriod} census`, figure: at(study.cell({ ...choice, period: closing }, place)), colour: OTHER },
    !study.correctsCensus && { name: "Survey", figure: study.withInterval("survey", cell), colour: SURVEY },
    !study.isCounted(choice) && { name: "Estimate", figure: study.withInterval(array, cell), colour: ESTIMATE },
    !study.correctsCensus && parent >= 0 && { name: study.name(parent), figure: study.withInterval(array, study.cell(choice, parent)), colour: OTHER },
  ].filter(Boolean);
}

// Plots the census, the survey, the estimate and the larger area on one scale.
function comparison(study, choice, place) {
  const rows = sources(study, choice, place).filter(({ figure }) => known(figure[0])), parent = study.parentOf(place);
  // The fraction that the larger area's estimate adds to its census count.
  const added = study.correctsCensus && parent >= 0 ? study.value("change", study.cell(choice, parent)) : NaN;
  if (!rows.length) return false;
  const { what, show } = {
    share: { what: "Shares", show: percent },
    estimate: { what: `${capital(study.measure.figure)}s`, show: study.amount },
  }[study.compared];
  const has = (name) => rows.some((row) => row.name === name);
  return [
    element("h4", {}, `${what}, with ${study.confidence} intervals`),
    sideBySide(rows, show),
    has("Survey") && has("Estimate") && element("small", {}, "Quote the estimate. The survey's interval allows for sampling alone."),
    known(added) && element("p", {}, `${study.name(parent)}: ${study.changeText(added)} on the census count.`),
  ];
}

// Tabulates the steps that add up to the estimate, and how far each has moved since the last release.
function explanation(study, choice, place) {
  const cell = study.cell(choice, place), names = stepNames(study), isCount = known(study.value("estimate", cell));
  const show = isCount ? study.amount : percent;
  const added = (step) => study.value(`step_${step}`, cell) || 0;
  const moved = (step) => study.value(`revision_${step}`, cell) || 0;
  const steps = study.steps.filter((step) => added(step) || moved(step));
  if (!steps.length || study.isCounted(choice)) return false;
  const revised = steps.reduce((sum, step) => sum + moved(step), 0), isRevised = steps.some(moved);
  const line = (name, value, move, attributes = {}) => element(
    "tr",
    attributes,
    element("td", {}, name),
    element("td", { class: "number" }, value),
    isRevised && element("td", { class: "number" }, withSign(move, show)),
  );
  const head = (text) => element("th", { class: "number" }, text);
  const heads = element("tr", {}, element("th", {}, "Step"), head("Adds"), isRevised && head(`Since release ${study.earlierRelease}`));
  // The first step is the starting figure, so it has no sign.
  const rows = steps.map((step, k) => line(names[step], k ? withSign(added(step), show) : show(added(step)), moved(step)));
  const total = line("Estimate", show(study.value(isCount ? "estimate" : "share", cell)), revised, { class: "chosen" });
  return [
    element("h4", {}, "Why this figure"),
    element("table", { class: "steps" }, element("thead", {}, heads), element("tbody", {}, rows, total)),
    element("small", {}, "Each step is rounded, so they may not add up exactly."),
  ];
}

// Charts the place's figure over time, with its survey and its larger area.
function series(study, choice, place) {
  const periods = study.labels.period, array = study.measure.compared, parent = study.parentOf(place);
  // Returns [value, lower, upper] of the named array in each period, at the place `where`.
  const path = (name, where) => {
    if (where < 0) return periods.map(() => [NaN]);
    return periods.map((_, period) => study.withInterval(name, study.cell({ ...choice, period }, where)));
  };
  const [estimates, surveys, larger] = [path(array, place), path("survey", place), path(array, parent)];
  const isDrawn = (figures) => figures.some(([value]) => known(value));
  if (periods.length < 2 || !isDrawn(estimates)) return false;
  const key = ["Line and band: the estimate.", isDrawn(surveys) && " Orange dots: the survey.", isDrawn(larger) && ` Dashes: ${study.name(parent)}.`];
  const tick = indicatorsOf(study).find((indicator) => indicator.array === array).limit;
  return [element("h4", {}, "Over time"), overTime(periods, estimates, surveys, larger, tick), element("small", {}, key)];
}

// Tabulates the census, the survey, the estimate and the larger area for every category.
function everyCategory(study, choice, place) {
  if (study.labels.category.length < 2) return false;
  const rows = study.labels.category.map((_, category) => sources(study, { ...choice, category }, place));
  // The columns that have a figure for some category.
  const shown = [...rows[0].keys()].filter((k) => rows.some((row) => known(row[k].figure[0])));
  const text = (value) => (study.correctsCensus ? whole(value) : percent(value, 1)) || "–";
  const line = (row, category) => element(
    "tr",
    { class: category === choice.category ? "chosen" : "" },
    element("td", {}, study.label("category", category)),
    shown.map((k) => element("td", { class: "number" }, text(row[k].figure[0]))),
  );
  const heads = shown.map((k) => element("th", { class: "right" }, rows[0][k].name));
  const head = element("thead", {}, element("tr", {}, element("th", {}, study.headers.category), heads));
  return shown.length > 0 && [element("h4", {}, "Every category"), element("table", {}, head, element("tbody", {}, rows.map(line)))];
}

// Lists the highest and lowest areas on the map's indicator, which are shown until a place is chosen. Unreliable
// figures would crowd both ends, so they are passed over.
function extremes(study, state, indicator) {
  const hint = element("p", { class: "lead" }, `Choose an area ${study.has("rings") ? "on the map, " : ""}by name or in the table, to see its profile.`);
  if (!indicator) return [hint];
  const values = Float64Array.from({ length: study.areas }, (_, area) => study.value(indicator.array, study.cell(state, area)));
  const isUsable = (area) => known(values[area]) && (indicator.key === "precision" || study.grade(study.cell(state, area)) !== "unreliable");
  const areas = [...values.keys()].filter(isUsable).sort((a, b) => values[b] - values[a]);
  const line = (place) => {
    const link = element("a", { href: study.link({ ...state, place }) }, study.title(place));
    return element("tr", {}, element("td", {}, link), element("td", { class: "number" }, indicator.text(values[place])));
  };
  const list = (title, some) => element("table", {}, element("caption", {}, title), element("tbody", {}, some.map(line)));
  if (areas.length < 2 * EXTREMES) return [hint];
  const caveat = element("small", {}, "Areas close in rank may not really differ. Unreliable figures are left out.");
  return [hint, list("Highest", areas.slice(0, EXTREMES)), list("Lowest", areas.slice(-EXTREMES).reverse()), indicator.key === "precision" ? "" : caveat];
}

// Returns all the elements of the chosen place's profile. Its button calls `close`.
function profileOf(study, state, close) {
  const { place } = state, parent = study.parentOf(place);
  const isFlagged = !study.isLarger(place) && Object.hasOwn(study.flagged, study.codes[place]);
  const home = parent >= 0 && study.placeLevels[parent] !== "all" && [" · In ", element("a", { href: study.link({ ...state, place: parent }) }, study.name(parent))];
  const paragraph = (parts, attributes = {}) => parts && element("p", attributes, parts);
  return [
    element("button", { type: "button", click: close }, "Close"),
    element("h3", {}, study.title(place)),
    element("p", { class: "lead" }, study.heading, home),
    leadSentence(study, state, place),
    paragraph(certaintySentence(study, state, place)),
    paragraph(changeSentence(study, state, place)),
    isFlagged && paragraph(study.flagged[study.codes[place]], { class: "notice" }),
    comparison(study, state, place),
    paragraph(sampleSentence(study, state, place)),
    series(study, state, place),
    explanation(study, state, place),
    everyCategory(study, state, place),
    element("p", { class: "link" }, element("a", { href: study.link(state) }, "Link to this profile")),
  ].flat().filter(Boolean);
}
