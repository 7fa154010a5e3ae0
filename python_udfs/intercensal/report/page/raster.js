// Fills the map's shapes. The area under each pixel is found once for a view, so that recolouring and hovering cost
// nothing per shape.
const PLAIN = 0, HATCHED = 1, DOTTED = 2;
// Returns an opaque pixel's four bytes as one little-endian number.
const pixelOf = ([red, green, blue]) => (255 << 24) | (blue << 16) | (green << 8) | red;
const SEA = pixelOf([255, 255, 255]), GROUND = pixelOf([222, 227, 232]);
const COAST = pixelOf([140, 151, 162]), INK = pixelOf([57, 66, 76]);
// Returns white for a dark pixel, and ink for a light one. The green byte stands for lightness.
const contrastTo = (pixel) => (((pixel >> 8) & 255) < 130 ? SEA : INK);
// Returns the mean of two pixels, byte by byte.
const halfway = (a, b) => (((a & 0xfefefe) >>> 1) + ((b & 0xfefefe) >>> 1)) | (255 << 24);

class Raster {
  // In the `view`, the point (x, y) is at the pixel (x * scale + left, y * scale + top). With a radius, areas are discs.
  constructor(outlines, canvas, view, radius) {
    const { width, height } = canvas, { scale, left, top } = view;
    Object.assign(this, { outlines, canvas, width, height, view, radius, crossings: new Int32Array(1024) });
    this.areas = new Int32Array(width * height).fill(-1);
    for (const area of outlines.inView(view, canvas, radius)) {
      const box = outlines.boxes[area];
      if (radius) this.disc(area, box[0] * scale + left, box[1] * scale + top);
      else this.polygons(area);
    }
  }

  // Returns the area at a pixel, or -1.
  at(x, y) {
    return x >= 0 && x < this.width && y >= 0 && y < this.height ? this.areas[Math.floor(y) * this.width + Math.floor(x)] : -1;
  }

  // Marks the pixels of a disc about (x, y) as the area's.
  disc(area, x, y) {
    const { radius, width } = this;
    const column = (place) => Math.max(0, Math.min(width, Math.round(place)));
    for (let row = Math.max(0, Math.ceil(y - radius)); row < Math.min(this.height, y + radius); row++) {
      const half = Math.sqrt(radius ** 2 - (row - y) ** 2);
      this.areas.fill(area, row * width + column(x - half), row * width + column(x + half));
    }
  }

  // Marks the pixels of an area's shape, by scanline filling with the winding rule. Each place where an edge crosses a
  // row is stored as twice its pixel's number, plus one if the edge goes down, so that one sort orders them all.
  polygons(area) {
    const { outlines: { x, y, firstRing, firstPoint }, view: { scale, left, top }, width, height } = this;
    let count = 0;
    for (let ring = firstRing[area]; ring < firstRing[area + 1]; ring++) {
      for (let k = firstPoint[ring] + 1; k < firstPoint[ring + 1]; k++) {
        const from = y[k - 1] * scale + top, to = y[k] * scale + top;
        const first = Math.max(0, Math.ceil(Math.min(from, to))), last = Math.min(height, Math.ceil(Math.max(from, to)));
        if (first >= last) continue;
        while (count + last - first > this.crossings.length) {
          const longer = new Int32Array(2 * this.crossings.length);
          longer.set(this.crossings);
          this.crossings = longer;
        }
        const start = x[k - 1] * scale + left, slope = (x[k] - x[k - 1]) / (y[k] - y[k - 1]);
        for (let row = first; row < last; row++) {
          const column = Math.max(0, Math.min(width, Math.ceil(start + (row - from) * slope)));
          this.crossings[count++] = 2 * (row * width + column) + (to > from ? 1 : 0);
        }
      }
    }
    const sorted = this.crossings.subarray(0, count).sort();
    for (let k = 0, winding = 0; k < count - 1; k++) {
      winding += sorted[k] & 1 ? 1 : -1;
      if (winding) this.areas.fill(area, sorted[k] >> 1, sorted[k + 1] >> 1);
    }
  }

  // Paints the canvas. Each area has a colour, as [red, green, blue], and a pattern. `pixelRatio` is the number of the
  // canvas's pixels across one of the page's.
  paint(colours, patterns, pixelRatio) {
    const pixelColours = Int32Array.from(colours, pixelOf);
    const { areas, width, height, radius, outlines: { sizes }, view: { scale } } = this;
    const image = new ImageData(width, height), pixels = new Int32Array(image.data.buffer);
    const gap = Math.round(5 * pixelRatio), dot = Math.round(1.5 * pixelRatio), line = Math.max(1, Math.round(0.6 * pixelRatio));
    // Pale points would be lost on white.
    const empty = radius ? GROUND : SEA;
    // Borders would cover the smallest areas, and so hide their colours. Only those over this size get one.
    let bordered = (7 * pixelRatio) / scale;
    if (radius) bordered = radius > 2.5 * pixelRatio ? -1 : Infinity;
    for (let row = 0, k = 0; row < height; row++) {
      for (let column = 0; column < width; column++, k++) {
        const area = areas[k], right = column + 1 < width ? areas[k + 1] : area, below = row + 1 < height ? areas[k + width] : area;
        let pixel = area < 0 ? empty : pixelColours[area];
        if (area >= 0 && patterns[area] !== PLAIN) {
          if (patterns[area] === DOTTED) pixel = row % gap < dot && column % gap < dot ? INK : pixel;
          else if ((row + column) % gap < line) pixel = contrastTo(pixel);
        }
        if (area !== right || area !== below) {
          const other = area === right ? below : right;
          if (area < 0 || other < 0) pixel = bordered === Infinity ? pixel : COAST;
          else if (sizes[area] > bordered && sizes[other] > bordered) pixel = halfway(pixel, contrastTo(pixel));
        }
        pixels[k] = pixel;
      }
    }
    this.canvas.getContext("2d").putImageData(image, 0, 0);
  }
}
