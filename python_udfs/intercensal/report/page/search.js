// Reads what is typed into the table's box. A label is matched whole, so that "022" finds an area and not the year 2022.
// A place is the number of an area or a larger area. The keys are category, stratum and period.

// Puts a space on each side of each word, so that `includes` matches only whole words.
const padded = (text) => ` ${wordsOf(text).join(" ")} `;

// Returns, for each place, whether it is an area whose title has all the words.
function areasWith(study, words) {
  return study.searchable.map((text, place) => !study.isLarger(place) && words.every((word) => text.includes(word)));
}

// Reads a query. `places` says whether each place matches. `named` has the numbers of the labels and grades that the
// query names, by key.
function searched(study, query) {
  // The labels of each key, and the grades, in the padded form.
  const facets = Object.fromEntries(study.keys.map((key) => [key, study.labels[key].map((label) => padded(String(label ?? "")))]));
  if (study.has("quality")) facets.grade = study.grades.map(padded);
  const named = {}, typed = padded(query);
  const numbers = (labels, test) => [...labels.keys()].filter((k) => labels[k].trim() && test(labels[k]));
  const isLabel = Object.values(facets).some((labels) => labels.includes(typed));
  // `typed` is longer than the query by its two spaces of padding.
  const isCode = study.codes.some((code) => code.length === typed.length - 2 && padded(code) === typed);
  let places = areasWith(study, wordsOf(query)), rest = typed;
  // The query is only of areas if it is a code, or if it matches some title and is not itself a label.
  if (isCode || (!isLabel && places.includes(true))) return { places, named };
  // Each key takes its longest label that was typed, and the other words are looked for in the areas' titles.
  for (const [key, labels] of Object.entries(facets)) {
    const [longest] = numbers(labels, (label) => rest.includes(label)).sort((a, b) => labels[b].length - labels[a].length);
    if (longest === undefined) continue;
    named[key] = [longest];
    rest = rest.replace(labels[longest], " ");
  }
  places = areasWith(study, wordsOf(rest));
  if (places.includes(true)) return { places, named };
  // What is left may be the start of some words of a label.
  for (const [key, labels] of Object.entries(facets).filter(([key]) => !(key in named) && key !== "period")) {
    const found = numbers(labels, (label) => label.includes(rest.trimEnd()));
    if (found.length) return { places: areasWith(study, []), named: { ...named, [key]: found } };
  }
  return { places, named };
}
