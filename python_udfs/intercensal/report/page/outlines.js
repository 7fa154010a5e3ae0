// The areas' shapes on a plane, from the arrays that outlines.py wrote. A box is [left, top, right, bottom].

// Returns the sums of none, the first, the first two, ... and all of the numbers.
function runningSums(numbers) {
  const sums = new Int32Array(numbers.length + 1);
  for (let k = 0; k < numbers.length; k++) sums[k + 1] = sums[k] + numbers[k];
  return sums;
}

// Returns the smallest box that holds all the boxes.
function boxAround(boxes) {
  return boxes.reduce((a, b) => [Math.min(a[0], b[0]), Math.min(a[1], b[1]), Math.max(a[2], b[2]), Math.max(a[3], b[3])]);
}

class Outlines {
  // `rings` counts each area's rings, and `points` each ring's points. Coordinates are delta-encoded: `east` and
  // `south` are each point's offsets from the one before.
  // An area that has only a centre has one ring of one point.
  constructor({ rings, points, east, south }) {
    this.firstRing = runningSums(rings);
    this.firstPoint = runningSums(points);
    this.x = runningSums(east).subarray(1);
    this.y = runningSums(south).subarray(1);
    this.whole = this.boxOf(0, points.length);
    this.boxes = Array.from(rings, (_, area) => this.boxOf(this.firstRing[area], this.firstRing[area + 1]));
    this.sizes = this.boxes.map(([left, top, right, bottom]) => Math.max(right - left, bottom - top));
    // Large areas are drawn first, so that one stored without an inner ring does not hide the enclave within it.
    this.placed = [...rings.keys()].filter((area) => this.isPlaced(area)).sort((a, b) => this.sizes[b] - this.sizes[a]);
  }

  // Returns the box around the rings from `fromRing` up to, but not including, `toRing`.
  boxOf(fromRing, toRing) {
    const box = [Infinity, Infinity, -Infinity, -Infinity];
    for (let k = this.firstPoint[fromRing]; k < this.firstPoint[toRing]; k++) {
      if (this.x[k] < box[0]) box[0] = this.x[k];
      if (this.y[k] < box[1]) box[1] = this.y[k];
      if (this.x[k] > box[2]) box[2] = this.x[k];
      if (this.y[k] > box[3]) box[3] = this.y[k];
    }
    return box;
  }

  // Returns whether the area has an outline or a centre.
  isPlaced(area) {
    return this.firstRing[area + 1] > this.firstRing[area];
  }

  // Returns the areas that come within `margin` pixels of a canvas, the largest first.
  // In a view, the point (x, y) is at the pixel (x * scale + left, y * scale + top).
  inView({ scale, left, top }, { width, height }, margin) {
    return this.placed.filter((area) => {
      const box = this.boxes[area];
      return box[2] * scale + left >= -margin && box[0] * scale + left <= width + margin
        && box[3] * scale + top >= -margin && box[1] * scale + top <= height + margin;
    });
  }

  // Adds an area to a Path2D in the pixels of a view, and returns the path. `radius` is 0 for a polygon. An area
  // that has only a centre is a disc of that radius.
  trace(path, area, { scale, left, top }, radius) {
    const { x, y, firstRing, firstPoint } = this;
    for (let ring = firstRing[area]; ring < firstRing[area + 1]; ring++) {
      const first = firstPoint[ring], startX = x[first] * scale + left, startY = y[first] * scale + top;
      path.moveTo(startX + radius, startY);
      if (radius) path.arc(startX, startY, radius, 0, 2 * Math.PI);
      for (let k = first + 1; k < firstPoint[ring + 1]; k++) path.lineTo(x[k] * scale + left, y[k] * scale + top);
    }
    return path;
  }
}
