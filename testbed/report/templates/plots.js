// The plots of scores, and the reader's choice of score, plots and links.
const data = JSON.parse(document.querySelector("#plot-data").textContent);
const chosen = new Map();  // the links that the reader has switched, in every plot
const COLUMN = { pixels: 336, inches: 3.5, type: 10.67 };  // 8 pt

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function lookOf({ link, outside }) {
  const { colours, markers, dashes, dotted } = data.styles, pick = list => list[link % list.length];
  return { colour: pick(colours), marker: pick(markers), dashes: outside ? dotted : pick(dashes) };
}

const currentScore = () => data.scores[document.querySelector("#score").selectedIndex];
const isOn = series => chosen.get(series.link) ?? Boolean(series.shown);

class PlotView {
  constructor(parent, plot, changed) {
    this.plot = plot;
    this.changed = changed;
    this.boxes = new Map();
    const figure = element(parent, "figure", { className: "plot" });
    this.title = element(figure, "h3");
    this.drawing = element(figure, "div", { className: "drawing" });
    this.readout = element(figure, "p", { className: "readout" });
    for (const type of ["pointermove", "pointerdown"]) this.drawing.addEventListener(type, event => this.point(event));
    // Dots carry their names, so they need no legend in sight.
    const inSight = plot.series.filter(series => series.shown && plot.axis);
    this.list(figure, inSight);
    if (inSight.length < plot.series.length) this.listMore(figure, plot.series.filter(s => !inSight.includes(s)));
    const controls = element(figure, "div", { className: "controls" });
    this.button(controls, "Save as SVG", () => this.save());
    this.file = element(controls, "span", { className: "file remark" });
  }

  button(parent, textContent, action) {
    element(parent, "button", { type: "button", textContent }).addEventListener("click", action);
  }

  list(parent, all) {
    const legend = element(parent, "div", { className: "legend" });
    for (const series of all) {
      const label = element(legend, "label"), box = element(label, "input", { type: "checkbox" });
      swatch(shape(label, "svg", { width: 34, height: 12, "aria-hidden": true }), 0, 6, lookOf(series));
      element(label, "span", { textContent: data.names[series.link] });
      box.addEventListener("change", () => this.switch([series], box.checked));
      this.boxes.set(series, box);
    }
  }

  listMore(parent, all) {
    const details = element(parent, "details");
    element(details, "summary", { textContent: this.plot.axis ? `${all.length} more` : "Choose links" });
    details.addEventListener("toggle", () => {
      const controls = element(details, "div", { className: "controls" });
      const search = element(controls, "input", { type: "search", placeholder: "Find", ariaLabel: "Find links", size: 8 });
      const matches = series => data.names[series.link].toLowerCase().includes(search.value.toLowerCase());
      this.button(controls, "All", () => this.switch(all.filter(matches), true));
      this.button(controls, "None", () => this.switch(all.filter(matches), false));
      this.button(controls, "Reset", () => (chosen.clear(), this.changed()));
      search.addEventListener("input", () => all.forEach(s => this.boxes.get(s).parentElement.hidden = !matches(s)));
      this.list(details, all);
      this.draw();
    }, { once: true });
  }

  switch(all, on) {
    for (const series of all) chosen.set(series.link, on);
    this.changed();
  }

  get curves() {
    const { key } = currentScore();
    return this.plot.series.filter(series => isOn(series) && Object.hasOwn(series.readings, key))
      .map(series => ({ ...series, name: data.names[series.link], look: lookOf(series), readings: series.readings[key] }));
  }

  sketch(sketch) {
    const { axis } = this.plot, { curves } = this;
    if (!curves.length) sketch.paragraph("No link that is chosen has this score.", 4, "start");
    else if (axis) sketch.curves(curves, axis, currentScore());
    else sketch.dots(curves, currentScore());
    return sketch;
  }

  draw() {
    const { key, name } = currentScore(), { title, series, files } = this.plot, count = this.curves.length;
    this.title.textContent = title + (count < series.length ? ` (${count} of ${series.length} links)` : "");
    const sketch = this.sketch(new Sketch(this.drawing.clientWidth, 12));
    sketch.svg.ariaLabel = `${name}: ${title}`;
    this.marks = sketch.marks;
    this.drawing.replaceChildren(sketch.finished(1));
    this.readout.textContent = "Point at a mark, or tap it, to read its value.";
    this.file.textContent = files[key] && !chosen.size ? `figures/${files[key]}.svg, .pdf` : "";
    for (const [each, box] of this.boxes) {
      box.checked = isOn(each);
      box.disabled = !Object.hasOwn(each.readings, key);
    }
  }

  point({ clientX, clientY }) {
    const { left, top } = this.drawing.getBoundingClientRect(), { digits, inDb } = currentScore();
    const distance = ({ x, y }) => Math.hypot(left + x - clientX, top + y - clientY);
    const near = this.marks.reduce((a, b) => distance(b) <= distance(a) ? b : a, this.marks[0]);
    if (!near || distance(near) > 30) return;
    const [mean, width, doubtful, predicted] = near.reading;
    this.readout.textContent = `${near.curve.name}: ${mean.toFixed(digits)}${width ? ` ± ${width.toFixed(digits)}` : ""}`
      + `${inDb ? " dB" : ""}${doubtful ? " †" : ""}${near.at === undefined ? "" : ` at ${Number(near.at.toPrecision(5))}`}`
      + (predicted == null ? "" : `; predicted ${predicted.toFixed(digits)}`);
  }

  save() {
    const sketch = new Sketch(COLUMN.pixels, COLUMN.type);
    sketch.paragraph(this.title.textContent, COLUMN.pixels / 2, "middle");
    this.sketch(sketch).legend(this.plot.axis ? this.curves : []);
    const text = new XMLSerializer().serializeToString(sketch.finished(COLUMN.inches / COLUMN.pixels, "in"));
    const href = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(text)}`;
    Object.assign(document.createElement("a"), { href, download: `${currentScore().key}.svg` }).click();
  }
}

function startPlots(section) {
  const [score, view, holder] = ["#score", "#view", ".plots"].map(selector => section.querySelector(selector));
  let views = [], width = holder.clientWidth;
  const draw = () => views.forEach(each => each.draw());
  const show = () => {
    holder.replaceChildren();
    views = data.views[view.selectedIndex][1].map(plot => new PlotView(holder, plot, draw));
    draw();
  };
  for (const { name } of data.scores) score.add(new Option(name));
  for (const [name] of data.views) view.add(new Option(name));
  view.parentElement.hidden = data.views.length < 2;
  score.addEventListener("change", draw);
  view.addEventListener("change", show);
  show();
  new ResizeObserver(() => width !== (width = holder.clientWidth) && requestAnimationFrame(draw)).observe(holder);
}

document.querySelectorAll("#plots").forEach(startPlots);
