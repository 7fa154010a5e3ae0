// A map's scales. A scale has round `limits` between its classes, and the `colours` of those classes.
// Both ramps of colour differ in lightness, and neither sets red against green.
// Values are whole numbers, as the study's arrays store them. `sorted` is a typed array, so it sorts by number.
const ONE_WAY = ["#f3f1cf", "#a9d3c0", "#4fa0bd", "#25639f", "#172f63"];
const TWO_WAYS = ["#9a4a0b", "#e8a25a", "#f4f1ea", "#7fb2d8", "#1c4f8f"];
const CLASSES = 6;
// Changes are classed in equal steps, unless the large ones are so many times the usual one.
const SKEWED = 8;

// Returns [red, green, blue] at a part of the way along a ramp, from 0 to 1.
function colourAt(ramp, part) {
  const place = Math.max(part, 0) * (ramp.length - 1);
  const below = Math.min(Math.floor(place), ramp.length - 2);
  const channel = (colour, k) => parseInt(colour.slice(1 + 2 * k, 3 + 2 * k), 16);
  const mixed = (k) => channel(ramp[below], k) * (below + 1 - place) + channel(ramp[below + 1], k) * (place - below);
  return [0, 1, 2].map((k) => Math.round(mixed(k)));
}

// Returns the largest of 1, 2 or 5 times a power of ten that is at most `size`.
function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [5, 2, 1].find((multiple) => multiple * power <= size * (1 + 1e-9));
}

// Returns the quantiles at these `parts` of some sorted whole numbers. Each is moved to the roundest number that is
// nearer to it than to its neighbours.
function roundLimits(sorted, parts) {
  const at = (part) => sorted[Math.min(sorted.length - 1, Math.floor(part * sorted.length))];
  const marks = [sorted[0], ...parts.map(at), sorted.at(-1)];
  const limits = parts.map((_, k) => {
    const gaps = [marks[k + 1] - marks[k], marks[k + 2] - marks[k + 1]].filter((gap) => gap > 0);
    const step = roundStep(Math.max(1, Math.min(...gaps, Math.abs(marks[k + 1]) || 1)));
    return Math.round(marks[k + 1] / step) * step;
  });
  return [...new Set(limits)].filter((limit) => limit > sorted[0] && limit <= sorted.at(-1)).sort((a, b) => a - b);
}

// Returns the sizes at which a change passes into the next class, from the least. The least is small beside the usual
// change, because anything under it gets the colour of no change.
function sizesOfChange(sorted) {
  const sizes = sorted.map(Math.abs).filter(Boolean).sort();
  const quantile = (part) => sizes[Math.floor(part * sizes.length)] ?? 1;
  const usual = quantile(0.5), large = quantile(0.98);
  const least = roundStep(Math.max(1, Math.min(usual / 4, large / 20)));
  const found = [least];
  if (large > SKEWED * usual) {
    // The sizes then fall from the large change by a constant ratio, each taken down to a round number.
    const ratio = Math.max(2.6, (large / usual) ** 0.3);
    for (let size = large; size > 2 * least && found.length < CLASSES; size /= ratio) found.splice(1, 0, roundStep(size));
    return [...new Set(found)];
  }
  const power = 10 ** Math.floor(Math.log10(Math.max(1, large / CLASSES)));
  const step = power * [1, 2, 3, 4, 5, 10].find((multiple) => multiple * power * CLASSES > large);
  for (let size = step; size <= large; size += step) if (size > least) found.push(size);
  return found;
}

// Returns a scale for sorted changes. It is symmetric about zero, but for the empty classes at either end, which are
// left out.
function scaleOfChange(sorted) {
  if (!sorted.length) return { limits: [], colours: [] };
  const sizes = sizesOfChange(sorted), limits = [...sizes.map((size) => -size).reverse(), ...sizes];
  // How far from the ramp's middle the colour lies, for the class that is `k` classes from that of no change.
  const strength = (k) => Math.sign(k) * (0.1 + (0.4 * Math.abs(k)) / sizes.length);
  const colours = [0, ...limits].map((_, k) => colourAt(TWO_WAYS, 0.5 + strength(k - sizes.length)));
  const [first, last] = [sorted[0], sorted.at(-1)].map((value) => classOf({ limits }, value));
  return { limits: limits.slice(first, last), colours: colours.slice(first, last + 1) };
}

// Returns a scale whose classes hold about equal numbers of the sorted values.
function scaleOf(sorted) {
  if (!sorted.length) return { limits: [], colours: [] };
  const limits = roundLimits(sorted, Array.from({ length: CLASSES - 1 }, (_, k) => (k + 1) / CLASSES));
  return { limits, colours: [0, ...limits].map((_, k) => colourAt(ONE_WAY, limits.length ? k / limits.length : 0.5)) };
}

// Returns the number of the class that a value is in.
function classOf({ limits }, value) {
  let number = 0;
  while (number < limits.length && value >= limits[number]) number++;
  return number;
}

// Returns the legend's text for each class. `show` formats a limit.
function classNames({ limits, colours }, show) {
  if (!limits.length) return colours.map(() => "All alike");
  return colours.map((_, k) => {
    if (k === 0) return `Under ${show(limits[0])}`;
    return k === limits.length ? `${show(limits[k - 1])} or more` : `${show(limits[k - 1])} to ${show(limits[k])}`;
  });
}
