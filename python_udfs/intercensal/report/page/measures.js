// What the map can show of a study, and the state that an address names.
function measuresOf(study) {
  const plain = (value) => `${+(100 * value).toFixed(2)}%`, short = (value) => (+value.toPrecision(12)).toLocaleString("en", { maximumFractionDigits: 20 });
  const change = study.correctsCensus ? "Added to the census count" : `Change since the ${study.baseline}`;
  return [
    { key: "share", name: "Share", array: "share", text: percent, limit: plain },
    { key: study.isMean ? "mean" : "count", name: study.isMean ? "Mean" : "Count", array: "estimate", text: study.amount, limit: short, unit: study.unit },
    {
      key: "change",
      name: change,
      array: "change",
      text: (value) => study.changeText(value),
      limit: (value) => withSign(study.isMean ? value : 100 * value, short),
      unit: study.isMean ? study.unit : study.correctsCensus ? "%" : "percentage points",
    },
    { key: "precision", name: "Precision", array: "cv", text: (value) => `CV ${percent(value, 1)}`, limit: plain, unit: "expected error over the estimate" },
  ].filter(({ array }) => study.has(array));
}

function usualState(study) {
  const measures = measuresOf(study), usual = measures.find(({ key }) => key === (study.correctsCensus ? "change" : "share")) ?? measures[0];
  return { place: -1, category: 0, stratum: 0, period: study.labels.period.length - 1, measure: usual?.key };
}

// `unknown` has a sentence for each part of the address that the study lacks. Those parts stay as in `base`.
function stateAt(study, address, base = usualState(study)) {
  const state = { ...base }, unknown = [], measures = measuresOf(study);
  for (const key of KEYS.filter((key) => address.has(key))) {
    const labels = study.labels[key].map((label) => String((key === "period" ? label ?? study.period : label) ?? ""));
    const number = labels.indexOf(address.get(key));
    if (number >= 0) state[key] = number;
    else unknown.push(`It has no ${study.headers[key]} “${address.get(key)}”${study.keys.includes(key) ? `, so ${study.label(key, state[key])} is shown` : ""}.`);
  }
  if (measures.some(({ key }) => key === address.get("show"))) state.measure = address.get("show");
  else if (address.has("show")) unknown.push(`It has nothing to show as “${address.get("show")}”.`);
  if (address.has("area")) {
    const level = address.get("level") ?? "area";
    const place = study.codes.findIndex((code, k) => code === address.get("area") && study.placeLevels[k] === level);
    if (place >= 0) state.place = place;
    else unknown.push(`It has no area “${address.get("area")}”.`);
  }
  return { state, unknown };
}
