// A profile's two small charts. A figure is [value, lower, upper], any of which may be NaN.
const ESTIMATE = "#1f5f8b", SURVEY = "#c2571a", OTHER = "#5b6875";

// Returns the ends of an axis that holds all the figures, with a margin.
function rangeOf(figures) {
  const values = figures.flat().filter(known);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const margin = 0.06 * (most - least) || 0.01;
  return [least - margin, most + margin];
}

// Returns a table of rows {name, figure, colour}, each as a dot with its interval on one scale. `show` formats a value.
function sideBySide(rows, show) {
  const [least, most] = rangeOf(rows.map((row) => row.figure));
  const across = (value) => `${(100 * (value - least)) / (most - least)}%`;
  const line = ({ name, figure: [value, lower, upper], colour }) => {
    const bar = known(lower) && svgElement("line", { x1: across(lower), x2: across(upper), y1: 8, y2: 8, stroke: colour, "stroke-width": 2 });
    const plot = svgElement("svg", { height: 16, "aria-hidden": true }, bar, svgElement("circle", { cx: across(value), cy: 8, r: 4, fill: colour }));
    const figures = element("td", { class: "number" }, show(value), element("small", {}, span(lower, upper, show)));
    return element("tr", {}, element("td", {}, name), element("td", {}, plot), figures);
  };
  return element("table", { class: "sides" }, element("tbody", {}, rows.map(line)));
}

// Returns a chart of the estimate's path in its band, the survey's dots, and the larger area's path. A withheld period
// leaves a gap. `tick` formats a value on the axis.
function overTime(periods, estimates, surveys, larger, tick) {
  const [width, height, left, bottom] = [360, 150, 52, 20];
  const [least, most] = rangeOf([...estimates, ...[...surveys, ...larger].map(([value]) => value)]);
  const x = (k) => left + ((width - left - 16) * (periods[k] - periods[0])) / (periods.at(-1) - periods[0]);
  const y = (value) => 4 + ((height - bottom - 4) * (most - value)) / (most - least);
  const path = (figures) => figures.map(([value], k) => {
    if (!known(value)) return "";
    const goesOn = k > 0 && known(figures[k - 1][0]);
    return `${goesOn ? "L" : "M"}${x(k)} ${y(value)}`;
  }).join("");
  const dots = (figures, r, fill) => figures.map(([value], k) => known(value) && svgElement("circle", { cx: x(k), cy: y(value), r, fill }));
  // A four-sided piece between each period's interval and the next one's, where both are known.
  const band = estimates.map(([, lower, upper], k) => {
    const [, nextLower, nextUpper] = estimates[k + 1] ?? [NaN, NaN, NaN];
    return known(lower + nextLower) ? `M${x(k)} ${y(lower)}V${y(upper)}L${x(k + 1)} ${y(nextUpper)}V${y(nextLower)}Z` : "";
  });
  const step = roundStep((most - least) / 2.5), grid = [];
  for (let level = Math.ceil(least / step) * step; level <= most; level += step) {
    grid.push(svgElement("path", { d: `M${left} ${y(level)}H${width}`, stroke: "#dde3e9" }));
    grid.push(svgElement("text", { x: left - 4, y: y(level) + 4, "text-anchor": "end" }, tick(level)));
  }
  const every = Math.ceil(periods.length / 6);
  return svgElement(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `The estimate from ${periods[0]} to ${periods.at(-1)}` },
    grid,
    svgElement("path", { d: band.join(""), fill: ESTIMATE, opacity: 0.2 }),
    svgElement("path", { d: path(larger), fill: "none", stroke: OTHER, "stroke-dasharray": "4 3" }),
    svgElement("path", { d: path(estimates), fill: "none", stroke: ESTIMATE, "stroke-width": 2 }),
    dots(estimates, 2, ESTIMATE),
    dots(surveys, 2.5, SURVEY),
    periods.map((period, k) => k % every === 0 && svgElement("text", { x: x(k), y: height - 4, "text-anchor": "middle" }, String(period))),
  );
}
