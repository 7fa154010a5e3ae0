// The indicators that a map can show, and the reader's state: a place, a label for each key, and an indicator.
// A place is the number of an area or a larger area, or -1 for none. `KEYS` are category, stratum and period, of which
// `study.keys` has those that the study varies by. The state holds the number of each one's label.
// A study that `correctsCensus` estimates the people whom a census missed.
// An address is the parameters after the # of the page's URL.

// Returns the indicators that the study has figures for. Each has the `key` that names it in an address, its `name`
// and `unit`, the `array` of its figures, and the formats of a figure (`text`) and of a `limit` in the legend.
function indicatorsOf(study) {
  const shortPercent = (value) => `${+(100 * value).toFixed(2)}%`;
  const short = (value) => (+value.toPrecision(12)).toLocaleString("en", { maximumFractionDigits: 20 });
  const measureName = study.measure.figure, { changeFormat } = study;
  return [
    { key: "share", name: "Share", array: "share", text: percent, limit: shortPercent },
    { key: measureName, name: capital(measureName), array: "estimate", text: study.amount, limit: short, unit: study.unit },
    {
      key: "change",
      name: study.correctsCensus ? "Added to the census count" : `Change since the ${study.baseline}`,
      array: "change",
      text: (value) => study.changeText(value),
      limit: (value) => withSign(changeFormat.factor * value, short),
      unit: changeFormat.unit,
    },
    {
      key: "precision",
      name: "Precision",
      array: "cv",
      text: (value) => `CV ${percent(value, 1)}`,
      limit: shortPercent,
      unit: "expected error over the estimate",
    },
  ].filter(({ array }) => study.has(array));
}

// Returns the state that a study opens in: no place, the first category and stratum, and the last period.
function usualState(study) {
  const indicators = indicatorsOf(study), preferred = study.correctsCensus ? "change" : "share";
  const usual = indicators.find(({ key }) => key === preferred) ?? indicators[0];
  return { place: -1, category: 0, stratum: 0, period: study.labels.period.length - 1, indicator: usual?.key };
}

// Returns the `state` that an address names. `unknown` has a sentence for each part of the address that the study
// lacks. Those parts, and any that the address leaves out, stay as in `base`.
function stateAt(study, address, base = usualState(study)) {
  const state = { ...base }, unknown = [], indicators = indicatorsOf(study);
  for (const key of KEYS.filter((key) => address.has(key))) {
    // A study of one period has no label for it, but an address may still name that period.
    const ifNull = (key === "period" ? study.period : null) ?? "";
    const number = study.labels[key].map((label) => String(label ?? ifNull)).indexOf(address.get(key));
    if (number >= 0) {
      state[key] = number;
    } else {
      const instead = study.keys.includes(key) ? `, so ${study.label(key, state[key])} is shown` : "";
      unknown.push(`It has no ${study.headers[key]} “${address.get(key)}”${instead}.`);
    }
  }
  if (indicators.some(({ key }) => key === address.get("show"))) state.indicator = address.get("show");
  else if (address.has("show")) unknown.push(`It has nothing to show as “${address.get("show")}”.`);
  if (address.has("area")) {
    const level = address.get("level") ?? "area";
    const place = study.codes.findIndex((code, k) => code === address.get("area") && study.placeLevels[k] === level);
    if (place >= 0) state.place = place;
    else unknown.push(`It has no area “${address.get("area")}”.`);
  }
  return { state, unknown };
}
