// Puts a profile's figures into sentences. A `choice` holds the number of a label for each key, and a `place` is the
// number of an area or a larger area.
// The keys are category, stratum and period, and a null label is a sum over its key. A `cell` is the position of one
// choice and place in the study's arrays, where NaN is a missing figure.
// `study.isCounted(choice)` says that the figure is a census's own count, and not an estimate. `study.correctsCensus`
// marks a study of the people whom a census missed, whose "change" is what it adds to the census count.
const GRADES = {
  good: "precise enough for most uses",
  caution: "to be used with care",
  unreliable: "too uncertain to rely on",
};

const bold = (text) => element("b", {}, text);

// Returns the phrase that limits a count to the chosen label of a key, or "" if it is a sum over that key.
function described(study, key, choice) {
  const label = study.labels[key][choice[key]];
  if (label === null) return "";
  // A header is the user's name for the key's column, or the key itself if they gave none. So the phrase is either
  // ` in the category “Owned”` or ` whose tenure is “Owned”`.
  return study.headers[key] === key ? ` in the ${key} “${label}”` : ` whose ${study.headers[key]} is “${label}”`;
}

// Returns the profile's headline: what is counted, how many, out of how many, where and when.
function leadSentence(study, choice, place) {
  const cell = study.cell(choice, place), when = study.when(choice);
  const headline = (...parts) => element("p", { class: "headline" }, ...parts);
  if (!study.exists(cell)) {
    return headline(bold(study.isLarger(place) ? "No figure is published for this larger area." : `${study.absence}.`));
  }
  const facts = {
    where: study.placeLevels[place] === "all" ? "all areas together" : study.name(place),
    about: study.isCounted(choice) ? "" : "an estimated ",
    estimate: study.value("estimate", cell),
    share: study.value("share", cell),
    outOf: study.outOf(choice, place),
    category: described(study, "category", choice),
    stratum: described(study, "stratum", choice),
  };
  const [first, ...rest] = CLAUSES[study.measure.name](study, facts);
  if (when !== null) return headline(`In ${when}, `, first, rest);
  // An area's name or code keeps its case.
  const startsWithArea = !study.isLarger(place) && first.startsWith(`${facts.where} had `);
  return headline(startsWithArea ? first : capital(first), rest);
}

// Each measure's main clause of the headline, as a list of texts and elements. `study.columns` has the user's names for
// the columns `count`, `total` and `mean`, where they gave any.
const CLAUSES = { count: countClause, proportion: proportionClause, mean: meanClause };

function countClause(study, facts) {
  const { where, about, estimate, category, stratum } = facts;
  if (!known(estimate)) return shareClause(study, facts);
  const unit = study.unit ? ` ${study.unit}` : "";
  // What follows the number, such as ` households whose tenure is “Owned”`, or ` in all` if nothing limits it.
  const what = unit || category || stratum ? unit + category : " in all";
  // The ending if there is no share, such as ` and whose age is “16+”.` or just `.`. With a share, the stratum
  // describes the total instead: `, out of 800 whose age is “16+”. That is 25.00%.`
  const withoutShare = category && stratum ? ` and${stratum}.` : `${stratum}.`;
  return [`${where} had ${about}`, bold(whole(estimate)), what, outOfClause(facts, stratum || " in all") || withoutShare];
}

function proportionClause(study, facts) {
  const { where, about, estimate } = facts, { total } = study.columns;
  if (!known(estimate)) return shareClause(study, facts);
  const all = total ? ` counted as “${total}”` : " in all";
  return [`${where} had ${about}`, bold(whole(estimate)), whoIsCounted(study), outOfClause(facts, all) || "."];
}

function meanClause({ columns, unit, amount }, { where, about, estimate }) {
  const what = columns.mean ? `mean ${columns.mean}` : "mean";
  return [`the ${what} in ${where} was ${about}`, bold(amount(estimate)), unit ? ` ${unit}.` : "."];
}

// The main clause for a figure that has a share but no count.
function shareClause(study, { where, about, share }) {
  return [`the share${study.unit ? " of" : ""}${whoIsCounted(study)} in ${where} was ${about}`, bold(percent(share)), "."];
}

// Says what a count is out of and what share that is, or nothing if either is unknown. `all` describes the total.
function outOfClause({ share, outOf }, all) {
  return known(share) && known(outOf) ? `, out of ${whole(outOf)}${all}. That is ${percent(share)}.` : "";
}

// Returns the words for what a figure is a number of: the study's unit, such as ` households`, or else the user's name
// for the column of counts. It has nothing to do with `study.isCounted`.
function whoIsCounted({ unit, columns }) {
  if (unit) return ` ${unit}`;
  return columns.count ? ` counted as “${columns.count}”` : "";
}

// Says how sure the figure is: its interval and its grade, or why it has none.
function certaintySentence(study, choice, place) {
  const cell = study.cell(choice, place), grade = study.grade(cell);
  if (!study.exists(cell)) return "";
  const undated = study.when(choice) === null ? ` The study does not say which period it describes. It was released on ${study.released}.` : "";
  if (study.isCounted(choice)) return `This is from the ${study.when(choice)} census itself, and is not an estimate.`;
  const isCount = known(study.value("estimate", cell)), show = isCount ? study.amount : percent;
  const [, lower, upper] = study.withInterval(isCount ? "estimate" : "share", cell);
  if (!known(lower)) return `${study.isLarger(place) ? "It is the sum of its areas, and has" : "It has"} no interval.${undated}`;
  if (lower === upper) return `The figure is fixed by the totals that were given.${undated}`;
  const interval = `The true figure is probably between ${show(lower)} and ${show(upper)} (a ${study.confidence} interval).`;
  const graded = grade && lower < upper ? [" It is graded ", element("span", { class: grade }, grade), `: ${GRADES[grade]}.`] : [];
  return [interval, ...graded, undated];
}

// Returns a few words on the direction of a cell's change, for the table.
function verdictOf(study, cell) {
  const verdicts = study.correctsCensus ? { up: "Clearly missed", down: "Clearly too many" } : { up: "Clear rise", down: "Clear fall" };
  return { ...verdicts, unclear: "Unclear" }[study.direction(cell)] ?? "";
}

// Says how far the figure has moved from the census, and whether that change is clear.
function changeSentence(study, choice, place) {
  const cell = study.cell(choice, place), [change, lower, upper] = study.withInterval("change", cell);
  if (!study.has("change") && study.exists(cell)) return "There is no earlier figure to compare it with.";
  if (!known(change) || (change === 0 && !(upper > lower))) return "";
  const range = upper > lower ? ` (probably ${span(lower, upper, (value) => study.changeSize(value))})` : "";
  const verdicts = study.correctsCensus
    ? { up: "The census clearly missed people.", down: "The census clearly counted too many." }
    : { up: "That is a clear rise.", down: "That is a clear fall." };
  const verdict = { ...verdicts, unclear: "That could be no change at all." }[study.direction(cell)] ?? "";
  if (study.correctsCensus) return `The estimate differs from the count of the ${study.baseline} by ${study.changeText(change)}${range}. ${verdict}`;
  const what = { share: "share", estimate: study.measure.figure }[study.measure.compared];
  // `full` is the unit spelt out: ` percentage points` for a share, and nothing for a mean.
  const size = study.changeSize(change) + study.changeFormat.full;
  return `Since the ${study.baseline}, the ${what} has changed by ${size}${range}. ${verdict}`;
}

// Says how many respondents the place has, and how much of its estimate rests on them.
function sampleSentence(study, choice, place) {
  // The survey weight is a shrinkage weight: how far the area's estimate follows its own sample, from 0 to 1. There is
  // one for each area, whatever the choice, so it is read by place and not by cell. It is NaN if none was published.
  const cell = study.cell(choice, place), people = study.value("sample_size", cell), weight = study.value("survey_weight", place);
  if (study.isCounted(choice) || !study.exists(cell)) return "";
  const sample = people > 0 ? `The survey has ${whole(people)} ${people === 1 ? "respondent" : "respondents"} here. ` : "";
  if (study.isLarger(place)) return sample;
  if (weight > 0 && people !== 0) {
    return `${sample}About ${percent(weight, 0)} of the area's estimate rests on its own sample, and the rest on what else is known of it and on other areas.`;
  }
  if (people === 0 && weight > 0) return "The survey has nobody here in this period, so the estimate rests on other periods and other areas.";
  if (people === 0 || weight === 0) return `${sample}The estimate rests on what else is known of the area and on other areas, not on a sample of its own.`;
  if (sample) return `${sample}The method pools them with those of other areas.`;
  return "The estimate rests on the area's own totals and on patterns that it shares with other areas.";
}

// Returns what readers see as the name of each step of an explanation.
function stepNames(study) {
  return {
    census: capital(study.baseline),
    growth: "The area's growth",
    margins: "The area's known totals",
    closing_census: `The way to the ${study.closingPeriod} census`,
    // A series that has no census counts, and is not made to equal a census (`meetsCensus`), has none to change from.
    national_change: study.hasCensus || study.meetsCensus ? "The national change" : "The national level",
    shared_pattern: study.correctsCensus ? "Missed at the national rate" : "The pattern that all areas share",
    neighbours_and_covariates: "Its neighbours and predictors",
    own_sample: "Its own sample",
    corrections: "Further corrections",
    raking: "Agreeing with the totals",
  };
}
