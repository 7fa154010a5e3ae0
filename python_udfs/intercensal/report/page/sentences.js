// A profile's figures in words.
const GRADES = {
  good: "precise enough for most uses",
  caution: "to be used with care",
  unreliable: "too uncertain to rely on",
};

function described(study, key, choice) {
  const label = study.labels[key][choice[key]];
  if (label === null) return "";
  return study.headers[key] === key ? ` in the ${key} “${label}”` : ` whose ${study.headers[key]} is “${label}”`;
}

// What is counted, how many, out of how many, where and when.
function leadSentence(study, choice, place) {
  const cell = study.cell(choice, place), when = study.when(choice), { unit, columns } = study;
  const where = study.placeLevels[place] === "all" ? "all areas together" : study.name(place);
  const opening = when === null ? "" : `In ${when}, `, sentence = (...parts) => element("p", { class: "headline" }, opening, parts);
  const start = (text) => (opening ? text : text[0].toUpperCase() + text.slice(1));
  if (!study.exists(cell)) {
    const why = study.isLarger(place) ? "No figure is published for this larger area." : `${study.absence}.`;
    return element("p", { class: "headline" }, element("b", {}, why));
  }
  const [count, share] = [study.value("estimate", cell), study.value("share", cell)], bold = (text) => element("b", {}, text);
  const isCounted = study.isCounted(choice), about = isCounted ? "" : "an estimated ";
  if (study.isMean) {
    return sentence(start(`the mean${columns.mean ? ` ${columns.mean}` : ""} in ${where} was ${about}`), bold(study.amount(count)), unit ? ` ${unit}.` : ".");
  }
  const yes = unit ? ` ${unit}` : columns.count ? ` counted as “${columns.count}”` : "";
  if (!known(count)) return sentence(start(`the share${unit ? " of" : ""}${yes} in ${where} was ${about}`), bold(percent(share)), ".");
  const category = described(study, "category", choice), stratum = described(study, "stratum", choice), outOf = study.outOf(choice, place);
  const what = study.isProportion ? yes : `${unit ? ` ${unit}` : ""}${category || (unit || stratum ? "" : " in all")}`;
  const all = study.isProportion && columns.total ? ` counted as “${columns.total}”` : stratum || " in all";
  const rest = known(share) && known(outOf) ? `, out of ${whole(outOf)}${all}. That is ${percent(share)}.` : `${category && stratum ? " and" : ""}${stratum}.`;
  return sentence(`${opening || !study.isLarger(place) ? where : start(where)} had ${about}`, bold(whole(count)), what, rest);
}

function certaintySentence(study, choice, place) {
  const cell = study.cell(choice, place), grade = study.grade(cell);
  if (!study.exists(cell)) return "";
  const undated = study.when(choice) === null ? ` The study does not say which period it describes. It was released on ${study.released}.` : "";
  if (study.isCounted(choice)) return `This is from the ${study.when(choice)} census itself, and is not an estimate.`;
  const isCount = known(study.value("estimate", cell)), show = isCount ? study.amount : percent;
  const [, lower, upper] = study.withInterval(isCount ? "estimate" : "share", cell);
  if (!known(lower)) return `${study.isLarger(place) ? "It is the sum of its areas, and has" : "It has"} no interval.${undated}`;
  return [
    lower === upper ? "The figure is fixed by the totals that were given." : `The true figure is probably between ${show(lower)} and ${show(upper)} (a ${study.confidence} interval).`,
    ...(grade && lower < upper ? [" It is graded ", element("span", { class: grade }, grade), `: ${GRADES[grade]}.`] : []),
    undated,
  ];
}

function verdictOf(study, cell) {
  const verdicts = study.correctsCensus ? { up: "Clearly missed", down: "Clearly too many" } : { up: "Clear rise", down: "Clear fall" };
  return { ...verdicts, unclear: "Unclear" }[study.direction(cell)] ?? "";
}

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
  const size = study.changeText(change).replace(" points", " percentage points");
  return `Since the ${study.baseline}, the ${study.isMean ? "mean" : "share"} has changed by ${size}${range}. ${verdict}`;
}

function ownSampleSentence(study, choice, place) {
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

function stepNames(study) {
  return {
    census: capital(study.baseline),
    growth: "The area's growth",
    margins: "The area's known totals",
    closing_census: `The way to the ${study.closingPeriod} census`,
    national_change: study.hasCensus || study.meetsCensus ? "The national change" : "The national level",
    shared_pattern: study.correctsCensus ? "Missed at the national rate" : "The pattern that all areas share",
    neighbours_and_covariates: "Its neighbours and predictors",
    own_sample: "Its own sample",
    corrections: "Further corrections",
    raking: "Agreeing with the totals",
  };
}
