// The plots of scores, and the reader's choice of score, plots and links.
const COLUMN = { pixels: 336, inches: 3.5, type: 10.67 };  // 8 pt
const REACH = 30;  // pixels from a mark within which it is read

// The hash tells apart charts whose titles differ only in signs, or which show other links.
function fileName(words, content) {
  const hash = [...content].reduce((sum, letter) => Math.imul(sum ^ letter.codePointAt(0), 16777619), 0) >>> 0;
  const stem = words.join("-").replace(/[^\p{L}\p{N}_]+/gu, "-").slice(0, 60);
  return `${stem}-${hash.toString(36)}.svg`;
}

class PlotView {
  constructor(section, plot) {
    Object.assign(this, { section, plot, boxes: new Map() });
    const figure = element(section.holder, "figure", { className: "plot" });
    this.title = element(figure, "h3");
    this.drawing = element(figure, "div", { className: "drawing", tabIndex: 0, role: "application" });
    for (const type of ["pointermove", "pointerdown"]) this.drawing.addEventListener(type, event => this.point(event));
    this.drawing.addEventListener("keydown", event => this.step(event));
    // Dots carry their names, so they need no legend in sight.
    const inSight = plot.series.filter(series => series.shown && plot.axis);
    this.list(figure, inSight);
    if (inSight.length < plot.series.length) this.listMore(figure, plot.series.filter(s => !inSight.includes(s)));
    this.readout = element(figure, "p", { className: "readout", role: "status" });
    const controls = element(figure, "div", { className: "controls" });
    button(controls, "Save as SVG", () => this.save());
    this.file = element(controls, "span", { className: "file remark" });
  }

  list(parent, all) {
    const legend = element(parent, "div", { className: "legend" });
    for (const series of all) {
      const label = element(legend, "label"), box = element(label, "input", { type: "checkbox" });
      swatch(shape(label, "svg", { width: 34, height: 12, "aria-hidden": true }), 0, 6, lookOf(series.style, series.outside));
      keepFiguresWhole(element(label, "span", { textContent: series.name }));
      box.addEventListener("change", () => this.section.switch([series], box.checked));
      this.boxes.set(series, box);
    }
  }

  listMore(parent, all) {
    const details = element(parent, "details"), { section } = this;
    element(details, "summary", { textContent: this.plot.axis ? `${all.length} more` : "Choose links" });
    details.addEventListener("toggle", () => {
      const controls = element(details, "div", { className: "controls" });
      const search = element(controls, "input", { type: "search", placeholder: "Find", ariaLabel: "Find links", size: 8 });
      const matches = series => series.name.toLowerCase().includes(search.value.toLowerCase());
      button(controls, "All", () => section.switch(all.filter(matches), true));
      button(controls, "None", () => section.switch(all.filter(matches), false));
      button(controls, "Reset", () => (section.chosen.clear(), section.draw()));
      search.addEventListener("input", () => all.forEach(s => this.boxes.get(s).parentElement.hidden = !matches(s)));
      this.list(details, all);
      this.draw();
    }, { once: true });
  }

  isOn(name) {
    return this.section.chosen.get(name) ?? this.plot.series.some(series => series.name === name && series.shown);
  }

  get score() {
    const { score, reference } = this.section, marksZero = this.plot.ofDifferences || reference >= 0;
    return { ...score, marksZero, name: marksZero ? score.difference : score.name };
  }

  // The series that have the chosen score.
  get able() {
    return (this.plot.minus[this.section.reference] ?? this.plot.series).filter(s => Object.hasOwn(s.readings, this.score.key));
  }

  get curves() {
    return this.able.filter(series => this.isOn(series.name))
      .map(series => ({ ...series, look: lookOf(series.style, series.outside), readings: series.readings[this.score.key] }));
  }

  sketch(sketch) {
    const { axis } = this.plot, { curves, score } = this;
    if (!curves.length) sketch.paragraph("No link that is chosen has this score here.", 4, "start");
    else if (axis) sketch.curves(curves, axis, score);
    else sketch.dots(curves, score);
    return sketch;
  }

  draw() {
    const { score, able, curves, section } = this, { title, files } = this.plot;
    const subtracted = section.data.references[section.reference];
    this.title.textContent = title + (subtracted === undefined ? "" : `: each link minus “${subtracted}”`)
      + (curves.length < able.length ? ` (${curves.length} of ${able.length} links chosen)` : "");
    const sketch = this.sketch(new Sketch(this.drawing.clientWidth, 12));
    this.drawing.ariaLabel = sketch.svg.ariaLabel = `${score.name}: ${this.title.textContent}`;
    this.marks = curves.flatMap(curve => sketch.marks.filter(each => each.curve.name === curve.name));
    this.ring = shape(sketch.svg, "circle", { fill: "none", stroke: "#222" });
    this.place = -1;
    this.drawing.replaceChildren(sketch.finished(1));
    this.readout.textContent = "To read a value, point at its mark, tap it, or use the arrow keys.";
    this.file.textContent = files[score.key] && subtracted === undefined ? `figures/${files[score.key]}.svg, .pdf` : "";
    for (const [{ name }, box] of this.boxes) {
      box.checked = this.isOn(name);
      box.disabled = !able.some(series => series.name === name);
    }
  }

  point({ clientX, clientY }) {
    const { left, top } = this.drawing.getBoundingClientRect();
    const distances = this.marks.map(({ x, y }) => Math.hypot(left + x - clientX, top + y - clientY));
    const least = Math.min(...distances);
    if (least <= REACH) this.read(distances.indexOf(least));
  }

  // Left and right go along the curves, and up and down from one curve to another.
  step(event) {
    const by = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -1, ArrowDown: 1 }[event.key], { marks, place } = this;
    if (!by || !marks.length || event.altKey) return;
    event.preventDefault();
    const along = place < 0 || /Left|Right/.test(event.key);
    const choices = [...marks.keys()].filter(n => along || marks[n].at === marks[place].at);
    this.read(choices.at(place < 0 ? 0 : (choices.indexOf(place) + by) % choices.length));
  }

  read(place) {
    const { x, y, curve, at, reading: [mean, width, doubtful, predicted] } = this.marks[this.place = place];
    const { digits, inDb, marksZero } = this.score;
    for (const [name, value] of Object.entries({ cx: x, cy: y, r: 8 })) this.ring.setAttribute(name, value);
    this.readout.textContent = `${curve.name}: ${marksZero && mean > 0 ? "+" : ""}${mean.toFixed(digits)}`
      + `${width ? ` ± ${width.toFixed(digits)}` : ""}${inDb ? " dB" : ""}${doubtful ? " (unreliable interval)" : ""}`
      + (at === undefined ? "" : ` at ${this.plot.axis.label} = ${Number(at.toPrecision(5))}`)
      + (predicted == null ? "" : `; predicted ${predicted.toFixed(digits)}`);
  }

  save() {
    const sketch = new Sketch(COLUMN.pixels, COLUMN.type), { key, marksZero } = this.score;
    const title = this.title.textContent.replace(/ \(\d+ of \d+ links chosen\)$/, "");
    sketch.paragraph(title, COLUMN.pixels / 2, "middle");
    this.sketch(sketch).legend(this.plot.axis ? this.curves : []);
    const text = new XMLSerializer().serializeToString(sketch.finished(COLUMN.inches / COLUMN.pixels, "in"));
    const href = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(text)}`;
    const download = fileName([...(marksZero ? ["difference"] : []), key, title], text);
    Object.assign(document.createElement("a"), { href, download }).click();
  }
}

class PlotSection {
  constructor(section) {
    const data = this.data = dataOf(section);
    this.chosen = new Map();  // the links that the reader has switched, in every plot
    this.holder = section.querySelector(".plots");
    const [score, view, reference] = this.selects = [...section.querySelectorAll("select")];
    offer(score, data.scores.map(each => each.name));
    offer(view, data.views.map(([name]) => name));
    offer(reference, ["nothing", ...data.references]);
    for (const select of this.selects) select.addEventListener("change", () => select === view ? this.show() : this.draw());
    this.show();
    whenResized(this.holder, () => this.draw());
  }

  get score() { return this.data.scores[this.selects[0].selectedIndex]; }

  // The place among the references of the link that is subtracted, or -1.
  get reference() { return this.selects[2].selectedIndex - 1; }

  show() {
    this.holder.replaceChildren();
    this.views = this.data.views[this.selects[1].selectedIndex][1].filter(plot => plot.series.length).map(plot => new PlotView(this, plot));
    this.draw();
  }

  draw() {
    for (const view of this.views) view.draw();
  }

  switch(all, on) {
    for (const series of all) this.chosen.set(series.name, on);
    this.draw();
  }
}

for (const section of document.querySelectorAll(".plot-section")) new PlotSection(section);
