// The map, with its panning, zooming and pointing by mouse, touch and keyboard. Its *view* puts the point (x, y) of the
// outlines at the canvas's pixel (x * scale + left, y * scale + top). `home` is the view of the whole map.
// An area is its number, or -1 for none. A box is [left, top, right, bottom] in the coordinates of the outlines.
const MAP_EVENTS = ["pointerdown", "pointermove", "pointerup", "pointercancel", "pointerleave", "touchmove", "wheel", "keydown"];
const MOST_NAMES = 60;
// How long the view must rest before the map is drawn afresh.
const SETTLE_MS = 70;

class AreaMap {
  // `describe(area)` gives a tooltip's lines, and `choose(area)` is called on a click.
  constructor(holder, study, describe, choose) {
    Object.assign(this, { holder, study, describe, choose, chosen: [], hovered: -1, pointers: new Map() });
    this.outlines = new Outlines(study.arrays);
    this.canvas = holder.querySelector("canvas");
    this.tooltip = holder.querySelector(".tooltip");
    // The coloured areas are kept on a canvas that is not shown, so that moving the map need not fill them again.
    this.picture = document.createElement("canvas");
    this.resize();
    new ResizeObserver(() => this.resize()).observe(holder);
    const [zoomIn, zoomOut, reset] = holder.querySelectorAll("button");
    zoomIn.addEventListener("click", () => this.zoom(2));
    zoomOut.addEventListener("click", () => this.zoom(0.5));
    reset.addEventListener("click", () => this.setView(this.home));
    // Each event goes to the method of its name.
    for (const type of MAP_EVENTS) {
      this.canvas.addEventListener(type, (event) => this[type](event), { passive: false });
    }
    this.canvas.addEventListener("blur", () => this.hover(-1));
  }

  // Fits the canvas to its holder, keeping the same part of the map in view.
  resize() {
    const { clientWidth, clientHeight } = this.holder;
    if (this.view && !clientWidth) return;
    // The canvas has at least two pixels across each of the page's, which smooths the edges.
    this.pixelRatio = Math.min(3, Math.max(2, devicePixelRatio));
    const [width, height] = [clientWidth, clientHeight].map((size) => Math.max(1, Math.round(size * this.pixelRatio)));
    const isSameSize = width === this.canvas.width && height === this.canvas.height;
    if (this.view && (isSameSize || matchMedia("print").matches)) return;
    const box = this.view && this.view.scale > this.home.scale ? this.visibleBox() : null;
    for (const canvas of [this.canvas, this.picture]) Object.assign(canvas, { width, height });
    this.home = this.viewOf(this.outlines.whole, 0.94);
    this.view = box ? this.viewOf(box, 1) : this.home;
    this.redraw();
  }

  // Returns the box that is in view, in the coordinates of the outlines.
  visibleBox() {
    const { scale, left, top } = this.view;
    return [-left / scale, -top / scale, (this.canvas.width - left) / scale, (this.canvas.height - top) / scale];
  }

  // Returns the view in which a box is centred, and fills this part of the canvas.
  viewOf([left, top, right, bottom], part) {
    const { width, height } = this.canvas;
    const scale = part * Math.min(width / Math.max(right - left, 1), height / Math.max(bottom - top, 1));
    return { scale, left: (width - scale * (left + right)) / 2, top: (height - scale * (top + bottom)) / 2 };
  }

  // While the view moves, the last picture is stretched. It is drawn afresh once the view rests.
  setView({ scale, left, top }) {
    const { width, height } = this.canvas, [, , right, bottom] = this.outlines.whole;
    // Some of the map always stays under the middle of the canvas.
    const clamped = (offset, middle, extent) => Math.min(middle, Math.max(middle - extent * scale, offset));
    if (scale <= this.home.scale) this.view = this.home;
    else this.view = { scale, left: clamped(left, width / 2, right), top: clamped(top, height / 2, bottom) };
    this.hover(-1);
    this.show();
    clearTimeout(this.settling);
    this.settling = setTimeout(() => this.redraw(), SETTLE_MS);
  }

  // Zooms by a factor, about a pixel that stays where it is.
  zoom(factor, x = this.canvas.width / 2, y = this.canvas.height / 2) {
    const { scale, left, top } = this.view;
    // Past this, the steps in which the outlines are stored would show.
    const by = Math.min(factor, Math.max(12 * this.pixelRatio, this.home.scale) / scale);
    this.setView({ scale: scale * by, left: x - (x - left) * by, top: y - (y - top) * by });
  }

  pan(x, y) {
    this.setView({ scale: this.view.scale, left: this.view.left + x, top: this.view.top + y });
  }

  // Moves the view to some areas and their neighbours. With no areas, it shows the whole map.
  goTo(areas) {
    const { outlines } = this, placed = areas.filter((area) => outlines.isPlaced(area));
    if (!placed.length) return this.setView(this.home);
    const [left, top, right, bottom] = boxAround(placed.map((area) => outlines.boxes[area]));
    const usualSize = Math.max(right - left, bottom - top) / Math.sqrt(placed.length);
    const usualSpacing = Math.max(...outlines.whole.slice(2)) / Math.sqrt(outlines.placed.length);
    const margin = this.study.hasShapes ? 2.5 * usualSize : 3 * usualSpacing;
    const view = this.viewOf([left - margin, top - margin, right + margin, bottom + margin], 1);
    this.setView(view.scale > 1.5 * this.home.scale ? view : this.home);
  }

  // The radius in pixels of an area that is drawn as a point, or 0 if areas have shapes.
  get radius() {
    if (this.study.hasShapes) return 0;
    const spacing = (this.canvas.height / Math.sqrt(this.outlines.placed.length)) * Math.sqrt(this.view.scale / this.home.scale);
    return Math.min(8 * this.pixelRatio, Math.max(1.2 * this.pixelRatio, spacing / 5));
  }

  // Draws the areas afresh for the present view.
  redraw() {
    this.shapes = new Shapes(this.outlines, this.picture, this.view, this.radius);
    if (this.colours) this.paint(this.colours, this.patterns);
  }

  // Gives each area a colour, as [red, green, blue], and a pattern.
  paint(colours, patterns) {
    Object.assign(this, { colours, patterns });
    this.shapes.paint(colours, patterns, this.pixelRatio);
    this.writeNames(this.picture.getContext("2d"));
    this.show();
  }

  // Writes the names of the largest areas, where they fit and do not overlap.
  writeNames(context) {
    const { scale, left, top } = this.shapes.view, taken = [], high = 14 * this.pixelRatio;
    Object.assign(context, { font: `${11 * this.pixelRatio}px system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { fillStyle: "#1d2733", strokeStyle: "#ffffffd0", lineWidth: 3 * this.pixelRatio, lineJoin: "round" });
    for (const area of this.outlines.placed) {
      if (taken.length === MOST_NAMES || this.outlines.sizes[area] * scale < 4 * high) break;
      const box = this.outlines.boxes[area], name = this.study.names[area];
      const x = ((box[0] + box[2]) / 2) * scale + left, y = ((box[1] + box[3]) / 2) * scale + top;
      if (!name || this.shapes.at(x, y) !== area) continue;
      const wide = context.measureText(name).width;
      const overlaps = taken.some((other) => Math.abs(other.x - x) < (other.wide + wide) / 2 && Math.abs(other.y - y) < high);
      if (overlaps || wide > 0.9 * (box[2] - box[0]) * scale) continue;
      taken.push({ x, y, wide });
      context.strokeText(name, x, y);
      context.fillText(name, x, y);
    }
  }

  // Copies the picture to the screen, stretched to the present view. It then outlines the hovered and chosen areas, and
  // marks the middle for a keyboard's user.
  show() {
    const context = this.canvas.getContext("2d"), { width, height } = this.canvas;
    const drawnFor = this.shapes.view, by = this.view.scale / drawnFor.scale;
    context.clearRect(0, 0, width, height);
    context.drawImage(this.picture, this.view.left - by * drawnFor.left, this.view.top - by * drawnFor.top, by * width, by * height);
    this.outline(context, this.hovered < 0 ? [] : [this.hovered], 1.5);
    this.outline(context, this.chosen, this.chosen.length > 1 ? 0.7 : 2.5);
    if (this.canvas.matches(":focus-visible")) {
      const arm = 8 * this.pixelRatio;
      this.stroke(context, new Path2D(`M${width / 2 - arm} ${height / 2}h${2 * arm}m${-arm} ${-arm}v${2 * arm}`), 1.5);
    }
  }

  outline(context, areas, thickness) {
    const path = new Path2D(), radius = this.radius ? this.radius + this.pixelRatio : 0;
    for (const area of areas) this.outlines.trace(path, area, this.view, radius);
    this.stroke(context, path, thickness);
  }

  // Draws a black line with a white edge, which shows on any colour.
  stroke(context, path, thickness) {
    for (const [strokeStyle, more] of [["white", Math.min(2, thickness)], ["black", 0]]) {
      Object.assign(context, { strokeStyle, lineWidth: (thickness + more) * this.pixelRatio, lineJoin: "round" }).stroke(path);
    }
  }

  // Outlines these areas as the chosen ones.
  mark(areas) {
    this.chosen = areas;
    this.show();
  }

  // Returns the area at a pixel of the present view, or -1.
  areaAt(x, y) {
    // Every move makes a new view object, so a different object means that the shapes were drawn for an earlier view.
    if (this.shapes.view !== this.view) this.redraw();
    return this.shapes.at(x, y);
  }

  // Outlines an area, and shows its tooltip beside the pixel (x, y). An area of -1 clears both.
  hover(area, x, y) {
    this.tooltip.hidden = area < 0;
    if (area !== this.hovered) {
      this.hovered = area;
      this.show();
    }
    if (area < 0) return;
    this.tooltip.replaceChildren(element("b", {}, this.study.title(area)), ...this.describe(area).map((line) => element("div", {}, line)));
    const beside = (place, size, room) => `${Math.max(0, place + 14 + size > room ? place - 14 - size : place + 14)}px`;
    Object.assign(this.tooltip.style, { left: 0, top: 0 });
    const left = beside(x / this.pixelRatio, this.tooltip.offsetWidth, this.holder.clientWidth);
    Object.assign(this.tooltip.style, { left, top: beside(y / this.pixelRatio, this.tooltip.offsetHeight, this.holder.clientHeight) });
  }

  // Returns the canvas's pixel at which a pointer's event happened.
  pixelOf(event) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return [(event.clientX - left) * this.pixelRatio, (event.clientY - top) * this.pixelRatio];
  }

  pointerdown(event) {
    this.canvas.setPointerCapture(event.pointerId);
    // `travelled` is how far the pointer has moved since it went down. A second finger rules out a click.
    this.travelled = this.pointers.size ? Infinity : 0;
    this.pointers.set(event.pointerId, this.pixelOf(event));
  }

  // A pointer that is not down hovers, unless the map awaits redrawing. One that is down pans, and two also zoom.
  pointermove(event) {
    const now = this.pixelOf(event), before = this.pointers.get(event.pointerId);
    if (!before) return this.hover(this.shapes.view === this.view ? this.shapes.at(...now) : -1, ...now);
    this.pointers.set(event.pointerId, now);
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    const otherFinger = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
    this.travelled += apart(now, before);
    if (otherFinger) {
      const factor = apart(now, otherFinger) / Math.max(1, apart(before, otherFinger));
      this.zoom(factor, (now[0] + otherFinger[0]) / 2, (now[1] + otherFinger[1]) / 2);
    }
    // A single finger is left to scroll the page.
    if (otherFinger || event.pointerType !== "touch") {
      this.pan((now[0] - before[0]) / this.pointers.size, (now[1] - before[1]) / this.pointers.size);
    }
  }

  // A pointer that has hardly moved since it went down chooses the area under it.
  pointerup(event) {
    const wasDown = this.pointers.delete(event.pointerId);
    if (!wasDown || this.travelled >= 5 * this.pixelRatio) return;
    const area = this.areaAt(...this.pixelOf(event));
    if (area >= 0) this.choose(area);
  }

  pointercancel(event) {
    this.pointers.delete(event.pointerId);
  }

  pointerleave() {
    this.hover(-1);
  }

  // Two fingers move the map, and must not scroll or zoom the page.
  touchmove(event) {
    if (event.touches.length > 1 && event.cancelable) event.preventDefault();
  }

  wheel(event) {
    // The plain wheel scrolls the page. A pinch on a touchpad comes with Ctrl.
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    // A `deltaMode` of 0 measures the turn in pixels, and any other in lines or pages.
    this.zoom(2 ** (-event.deltaY / (event.deltaMode ? 10 : 300)), ...this.pixelOf(event));
  }

  keydown(event) {
    const step = (event.shiftKey ? 8 : 40) * this.pixelRatio, middle = [this.canvas.width / 2, this.canvas.height / 2];
    const move = { ArrowLeft: [step, 0], ArrowRight: [-step, 0], ArrowUp: [0, step], ArrowDown: [0, -step] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey || !(move || factor || event.key === "Enter")) return;
    event.preventDefault();
    // The whole map cannot be panned, so the first arrow zooms in a little.
    if (move && this.view === this.home) this.zoom(1.2);
    if (move) this.pan(...move);
    if (factor) this.zoom(factor);
    const area = this.areaAt(...middle);
    this.hover(area, ...middle);
    if (event.key === "Enter" && area >= 0) this.choose(area);
  }
}
