// The map: its view, and panning, zooming and pointing by mouse, touch and keyboard.
const MOST_NAMES = 60, SETTLE_MS = 70;

class AreaMap {
  // `describe(area)` gives a tooltip's lines, and `choose(area)` is called on a click.
  constructor(holder, study, describe, choose) {
    Object.assign(this, { holder, study, describe, choose, chosen: [], hovered: -1, pointers: new Map() });
    this.outlines = new Outlines(study.arrays);
    [this.canvas, this.tooltip] = [holder.querySelector("canvas"), holder.querySelector(".tooltip")];
    this.picture = document.createElement("canvas");
    this.resize();
    new ResizeObserver(() => this.resize()).observe(holder);
    const [zoomIn, zoomOut, reset] = holder.querySelectorAll("button");
    zoomIn.addEventListener("click", () => this.zoom(2));
    zoomOut.addEventListener("click", () => this.zoom(0.5));
    reset.addEventListener("click", () => this.setView(this.home));
    for (const type of ["pointerdown", "pointermove", "pointerup", "pointercancel", "pointerleave", "wheel", "keydown"]) {
      this.canvas.addEventListener(type, (event) => this[type](event), { passive: false });
    }
    this.canvas.addEventListener("touchmove", (event) => event.touches.length > 1 && event.cancelable && event.preventDefault(), { passive: false });
    this.canvas.addEventListener("blur", () => this.hover(-1));
  }

  resize() {
    const { clientWidth, clientHeight } = this.holder;
    if (this.view && !clientWidth) return;
    // At least two pixels for each of the page's, which smooths the edges.
    this.grain = Math.min(3, Math.max(2, devicePixelRatio));
    const [width, height] = [clientWidth, clientHeight].map((size) => Math.max(1, Math.round(size * this.grain)));
    if (this.view && ((width === this.canvas.width && height === this.canvas.height) || matchMedia("print").matches)) return;
    const box = this.view && this.view.scale > this.home.scale ? this.visibleBox() : null;
    for (const canvas of [this.canvas, this.picture]) Object.assign(canvas, { width, height });
    this.home = this.viewOf(this.outlines.whole, 0.94);
    this.view = box ? this.viewOf(box, 1) : this.home;
    this.redraw();
  }

  visibleBox() {
    const { scale, left, top } = this.view;
    return [-left / scale, -top / scale, (this.canvas.width - left) / scale, (this.canvas.height - top) / scale];
  }

  viewOf([left, top, right, bottom], part) {
    const { width, height } = this.canvas;
    const scale = part * Math.min(width / Math.max(right - left, 1), height / Math.max(bottom - top, 1));
    return { scale, left: (width - scale * (left + right)) / 2, top: (height - scale * (top + bottom)) / 2 };
  }

  // While the view moves, the last picture is stretched. It is drawn afresh once the view rests.
  setView({ scale, left, top }) {
    const { width, height } = this.canvas, [, , right, bottom] = this.outlines.whole;
    const within = (offset, half, reach) => Math.min(half, Math.max(half - reach * scale, offset));
    this.view = scale <= this.home.scale ? this.home : { scale, left: within(left, width / 2, right), top: within(top, height / 2, bottom) };
    this.hover(-1);
    this.show();
    clearTimeout(this.settling);
    this.settling = setTimeout(() => this.redraw(), SETTLE_MS);
  }

  zoom(factor, x = this.canvas.width / 2, y = this.canvas.height / 2) {
    const { scale, left, top } = this.view;
    // Past this, the steps in which the outlines are stored would show.
    const by = Math.min(factor, Math.max(12 * this.grain, this.home.scale) / scale);
    this.setView({ scale: scale * by, left: x - (x - left) * by, top: y - (y - top) * by });
  }

  pan(x, y) {
    this.setView({ scale: this.view.scale, left: this.view.left + x, top: this.view.top + y });
  }

  // Shows some areas among their neighbours, or with none the whole map.
  goTo(areas) {
    const { placed, boxes, whole: [, , ...extent] } = this.outlines, own = areas.filter((area) => this.outlines.isPlaced(area));
    if (!own.length) return this.setView(this.home);
    const [left, top, right, bottom] = [0, 1, 2, 3].map((k) => own.reduce((end, area) => (k < 2 ? Math.min : Math.max)(end, boxes[area][k]), boxes[own[0]][k]));
    const size = Math.max(right - left, bottom - top), spacing = (3 * Math.max(...extent)) / Math.sqrt(placed.length);
    const margin = this.study.hasShapes ? (2.5 * size) / Math.sqrt(own.length) : spacing;
    const view = this.viewOf([left - margin, top - margin, right + margin, bottom + margin], 1);
    this.setView(view.scale > 1.5 * this.home.scale ? view : this.home);
  }

  get radius() {
    if (this.study.hasShapes) return 0;
    const spacing = (this.canvas.height / Math.sqrt(this.outlines.placed.length)) * Math.sqrt(this.view.scale / this.home.scale);
    return Math.min(8 * this.grain, Math.max(1.2 * this.grain, spacing / 5));
  }

  redraw() {
    this.raster = new Raster(this.outlines, this.canvas.width, this.canvas.height, this.view, this.radius);
    if (this.colours) this.paint(this.colours, this.patterns);
  }

  paint(colours, patterns) {
    Object.assign(this, { colours, patterns });
    const context = this.picture.getContext("2d");
    context.putImageData(this.raster.painted(colours, patterns, this.grain), 0, 0);
    this.writeNames(context);
    this.show();
  }

  writeNames(context) {
    const { scale, left, top } = this.raster.view, taken = [], high = 14 * this.grain;
    Object.assign(context, { font: `${11 * this.grain}px system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { fillStyle: "#1d2733", strokeStyle: "#ffffffd0", lineWidth: 3 * this.grain, lineJoin: "round" });
    for (const area of this.outlines.placed) {
      if (taken.length === MOST_NAMES || this.outlines.sizes[area] * scale < 4 * high) break;
      const box = this.outlines.boxes[area], name = this.study.names[area];
      const x = ((box[0] + box[2]) / 2) * scale + left, y = ((box[1] + box[3]) / 2) * scale + top;
      if (!name || this.raster.at(x, y) !== area) continue;
      const wide = context.measureText(name).width;
      const overlaps = taken.some((one) => Math.abs(one.x - x) < (one.wide + wide) / 2 && Math.abs(one.y - y) < high);
      if (overlaps || wide > 0.9 * (box[2] - box[0]) * scale) continue;
      taken.push({ x, y, wide });
      context.strokeText(name, x, y);
      context.fillText(name, x, y);
    }
  }

  show() {
    const context = this.canvas.getContext("2d"), { width, height } = this.canvas;
    const drawnFor = this.raster.view, by = this.view.scale / drawnFor.scale;
    context.clearRect(0, 0, width, height);
    context.drawImage(this.picture, this.view.left - by * drawnFor.left, this.view.top - by * drawnFor.top, by * width, by * height);
    this.outline(context, this.hovered < 0 ? [] : [this.hovered], 1.5);
    this.outline(context, this.chosen, this.chosen.length > 1 ? 0.7 : 2.5);
    if (this.canvas.matches(":focus-visible")) {
      const arm = 8 * this.grain;
      this.stroke(context, new Path2D(`M${width / 2 - arm} ${height / 2}h${2 * arm}m${-arm} ${-arm}v${2 * arm}`), 1.5);
    }
  }

  outline(context, areas, thickness) {
    const { x, y, firstRing, firstPoint } = this.outlines, { scale, left, top } = this.view, path = new Path2D();
    const rings = areas.flatMap((area) => Array.from({ length: firstRing[area + 1] - firstRing[area] }, (_, k) => firstRing[area] + k));
    for (const ring of rings) {
      for (let k = firstPoint[ring]; k < firstPoint[ring + 1]; k++) {
        const point = [x[k] * scale + left, y[k] * scale + top];
        if (this.radius) path.moveTo(point[0] + this.radius + this.grain, point[1]), path.arc(...point, this.radius + this.grain, 0, 2 * Math.PI);
        else path[k === firstPoint[ring] ? "moveTo" : "lineTo"](...point);
      }
    }
    this.stroke(context, path, thickness);
  }

  stroke(context, path, thickness) {
    for (const [strokeStyle, more] of [["white", Math.min(2, thickness)], ["black", 0]]) {
      Object.assign(context, { strokeStyle, lineWidth: (thickness + more) * this.grain, lineJoin: "round" }).stroke(path);
    }
  }

  mark(areas) {
    this.chosen = areas;
    this.show();
  }

  areaAt(x, y) {
    if (this.raster.view !== this.view) this.redraw();
    return this.raster.at(x, y);
  }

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
    const left = beside(x / this.grain, this.tooltip.offsetWidth, this.holder.clientWidth);
    Object.assign(this.tooltip.style, { left, top: beside(y / this.grain, this.tooltip.offsetHeight, this.holder.clientHeight) });
  }

  placeOf(event) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return [(event.clientX - left) * this.grain, (event.clientY - top) * this.grain];
  }

  pointerdown(event) {
    this.canvas.setPointerCapture(event.pointerId);
    this.travelled = this.pointers.size ? Infinity : 0;
    this.pointers.set(event.pointerId, this.placeOf(event));
  }

  pointermove(event) {
    const now = this.placeOf(event), before = this.pointers.get(event.pointerId);
    if (!before) return this.hover(this.raster.view === this.view ? this.raster.at(...now) : -1, ...now);
    this.pointers.set(event.pointerId, now);
    const apart = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);
    const other = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
    this.travelled += apart(now, before);
    // One finger is left to scroll the page.
    if (other) this.zoom(apart(now, other) / Math.max(1, apart(before, other)), (now[0] + other[0]) / 2, (now[1] + other[1]) / 2);
    if (other || event.pointerType !== "touch") this.pan(...[0, 1].map((k) => (now[k] - before[k]) / this.pointers.size));
  }

  pointerup(event) {
    const area = this.pointers.delete(event.pointerId) && this.travelled < 5 * this.grain ? this.areaAt(...this.placeOf(event)) : -1;
    if (area >= 0) this.choose(area);
  }

  pointercancel(event) {
    this.pointers.delete(event.pointerId);
  }

  pointerleave() {
    this.hover(-1);
  }

  wheel(event) {
    // The plain wheel scrolls the page. A pinch on a touchpad comes with Ctrl.
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    this.zoom(2 ** (-event.deltaY / (event.deltaMode ? 10 : 300)), ...this.placeOf(event));
  }

  keydown(event) {
    const step = (event.shiftKey ? 8 : 40) * this.grain, middle = [this.canvas.width / 2, this.canvas.height / 2];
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
