// Has the browser fill the areas that are in one view of the map, and finds the area at a pixel.
// An area is its number in `outlines`. A pattern is the texture over its colour: PLAIN, HATCHED or DOTTED.
const PLAIN = 0, HATCHED = 1, DOTTED = 2;
const SEA = "white", GROUND = "rgb(222 227 232)", COAST = "rgb(140 151 162)", INK = "rgb(57 66 76)";
// An area that is under this many of the canvas's pixels across is drawn as its box, which is quicker.
const TINY = 2;

// Returns what fills an area of this colour, which is [red, green, blue], and this pattern.
// `pixelRatio` is the number of the canvas's pixels across one of the page's.
function fillStyleOf(context, colour, pattern, pixelRatio) {
  if (pattern === PLAIN) return `rgb(${colour})`;
  const side = Math.round(5 * pixelRatio), dot = Math.round(1.5 * pixelRatio), line = Math.round(0.6 * pixelRatio);
  // The green channel stands in for a colour's brightness.
  const tile = new OffscreenCanvas(side, side).getContext("2d"), isDark = colour[1] < 130;
  tile.fillStyle = `rgb(${colour})`;
  tile.fillRect(0, 0, side, side);
  tile.fillStyle = isDark ? SEA : INK;
  if (pattern === DOTTED) tile.fillRect(0, 0, dot, dot);
  else for (let row = 0; row < side; row++) tile.fillRect(side - 1 - row, row, line, 1);
  return context.createPattern(tile.canvas, "repeat");
}

class Shapes {
  // In the `view`, the point (x, y) is at the pixel (x * scale + left, y * scale + top). With a radius, areas are discs.
  constructor(outlines, canvas, view, radius) {
    Object.assign(this, { outlines, view, radius, context: canvas.getContext("2d"), paths: new Map() });
    this.areas = outlines.inView(view, canvas, radius);
  }

  pathOf(area) {
    if (!this.paths.has(area)) this.paths.set(area, this.outlines.trace(new Path2D(), area, this.view, this.radius));
    return this.paths.get(area);
  }

  // Returns the area that is drawn on top at a pixel, or -1.
  at(x, y) {
    const { scale, left, top } = this.view, { radius } = this;
    const isNear = (box) => x >= box[0] * scale + left - radius && x <= box[2] * scale + left + radius
      && y >= box[1] * scale + top - radius && y <= box[3] * scale + top + radius;
    return this.areas.findLast((area) => isNear(this.outlines.boxes[area]) && this.context.isPointInPath(this.pathOf(area), x, y)) ?? -1;
  }

  // Paints the canvas. Each area has a colour, as [red, green, blue], and a pattern.
  paint(colours, patterns, pixelRatio) {
    const { context } = this, { canvas } = context;
    context.clearRect(0, 0, canvas.width, canvas.height);
    this.fill(colours, patterns, pixelRatio);
    // Where areas share a pixel, smoothing leaves it partly clear, which would make a city of small areas look pale.
    // The picture is laid over itself to close those gaps, and the last layer's shadow is the coast.
    context.drawImage(canvas, 0, 0);
    if (!this.radius) Object.assign(context, { shadowColor: COAST, shadowBlur: pixelRatio });
    context.drawImage(canvas, 0, 0);
    context.shadowColor = "transparent";
    this.drawBorders(pixelRatio);
    // Paint the background behind all that is drawn. Discs get a darker one, since pale ones would be lost on white.
    Object.assign(context, { globalCompositeOperation: "destination-over", fillStyle: this.radius ? GROUND : SEA });
    context.fillRect(0, 0, canvas.width, canvas.height);
    context.globalCompositeOperation = "source-over";
  }

  fill(colours, patterns, pixelRatio) {
    const { context, outlines: { boxes, sizes }, view: { scale, left, top } } = this;
    // For each pattern, the style of each colour.
    const styles = [PLAIN, HATCHED, DOTTED].map(() => new Map());
    for (const area of this.areas) {
      const colour = colours[area], ofPattern = styles[patterns[area]];
      if (!ofPattern.has(colour)) ofPattern.set(colour, fillStyleOf(context, colour, patterns[area], pixelRatio));
      context.fillStyle = ofPattern.get(colour);
      if (this.radius || sizes[area] * scale >= TINY) {
        context.fill(this.pathOf(area));
      } else {
        const box = boxes[area], x = Math.round(box[0] * scale + left), y = Math.round(box[1] * scale + top);
        context.fillRect(x, y, Math.round(box[2] * scale + left) - x, Math.round(box[3] * scale + top) - y);
      }
    }
  }

  // Borders would cover the smallest areas, and so hide their colours. Only the larger ones get a border.
  drawBorders(pixelRatio) {
    const { context, radius, outlines: { sizes }, view: { scale } } = this;
    const isLarge = (area) => (radius ? radius > 2.5 * pixelRatio : sizes[area] * scale > 7 * pixelRatio);
    Object.assign(context, { strokeStyle: "rgb(110 120 131 / 40%)", lineWidth: 1 });
    for (const area of this.areas.filter(isLarge)) context.stroke(this.pathOf(area));
  }
}
