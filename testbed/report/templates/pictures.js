// The pictures: the reader's choice of condition, trial and links, and one control for all clips.
const LAYOUTS = { all: "every link", pair: "two side by side", difference: "their difference" };
const MOST_ACROSS = 4;

// Clips are never left to play. Each frame is sought in all of them, and then painted in all at
// once, so they cannot drift apart, and a slow machine skips nothing.
class Transport {
  constructor(exhibit, controls) {
    Object.assign(this, { exhibit, controls, times: exhibit.data.times, home: controls.nextElementSibling });
    [this.play, this.slider, this.label] = [".play", "input", "output"].map(s => controls.querySelector(s));
    const actions = {
      play: () => this.run ? this.go(exhibit.frame) : this.start(), back: () => this.step(-1), on: () => this.step(1),
      worst: () => this.go(exhibit.worstFrame()), "worst-of-all": () => exhibit.showWorst(),
    };
    for (const [name, action] of Object.entries(actions)) controls.querySelector(`.${name}`).addEventListener("click", action);
    this.slider.addEventListener("input", () => this.go(this.slider.valueAsNumber));
  }

  goHome() { this.home.before(this.controls); }

  step(frames) { this.go(this.exhibit.frame + frames); }

  go(frame) {
    this.run = null;
    this.play.textContent = "Play";
    this.exhibit.paint(this.slider.value = Math.max(0, Math.min(frame, this.times.length - 1)));
  }

  async start() {
    const run = this.run = {}, { exhibit, times } = this;
    this.play.textContent = "Pause";
    for (let due = performance.now(); this.run === run;) {
      const frame = (exhibit.frame + 1) % times.length;
      await exhibit.paint(this.slider.value = frame);
      due = Math.max(performance.now(), due + 1000 * (frame ? times[frame] - times[frame - 1] : 2 * times[0]));
      await new Promise(go => setTimeout(go, due - performance.now()));
    }
  }
}

class Exhibit {
  constructor(section) {
    const data = this.data = dataOf(section), find = name => section.querySelector(`.${name}`);
    Object.assign(this, { section, find, frame: 0, files: new Files(find("files"), data.times) });
    this.original = { name: "Original", score: data.credit, file: 0, damage: null };
    const controls = this.controls = Object.fromEntries(["condition", "trial", "layout", "first", "second", "damage"].map(name => [name, find(name)]));
    this.transport = data.times && new Transport(this, find("transport"));
    offer(controls.layout, Object.values(LAYOUTS), data.pair.length > 1 ? LAYOUTS.pair : LAYOUTS.all);
    controls.damage.parentElement.hidden = data.scenes.every(scene => scene.shown.every(each => each.damage === null));
    controls.condition.addEventListener("change", () => {
      const own = data.scenes.filter(scene => scene.condition === controls.condition.value);
      this.choose(own.find(scene => scene.role === this.scene.role) ?? own[0]);
    });
    controls.trial.addEventListener("change", () => this.choose(this.siblings[controls.trial.selectedIndex]));
    for (const name of ["layout", "first", "second"]) controls[name].addEventListener("change", () => this.arrange());
    controls.damage.addEventListener("change", () => this.paint());
    if (data.times) whenResized(find("frames"), () => this.plotFrames());
    this.choose(data.scenes[0], data.pair);
  }

  get siblings() { return this.data.scenes.filter(scene => scene.condition === this.scene.condition); }

  get layout() { return Object.keys(LAYOUTS)[this.controls.layout.selectedIndex]; }

  choose(scene, pair = [this.controls.first.value, this.controls.second.value]) {
    const { condition, trial, first, second } = this.controls, names = [...(this.scene = scene).shown, this.original].map(each => each.name);
    const trialName = each => `${each.trial}${each.role && `: ${each.role}`}`;
    offer(condition, this.data.conditions, scene.condition);
    offer(trial, this.siblings.map(trialName), trialName(scene));
    condition.parentElement.hidden = trial.parentElement.hidden = false;  // they also say what is shown
    if (this.transport) this.transport.controls.querySelector(".worst-of-all").hidden = this.siblings.length < 2;
    offer(first, names, pair[0]);
    offer(second, names, names.includes(pair[1]) ? pair[1] : names[Math.max(1, names.length - 2)]);
    this.arrange(true);
  }

  // Make a tile for each picture in sight.
  arrange(toWorst = false) {
    const { first, second } = this.controls, all = [...this.scene.shown, this.original], holder = this.find("pictures");
    const pair = [first, second].map(select => all[select.selectedIndex]);
    first.parentElement.hidden = second.parentElement.hidden = this.layout === "all";
    const shown = this.layout === "all" ? [this.original, ...this.scene.shown] : pair;
    this.tiles = shown.map(each => ({ name: each.name, shown: each }));
    if (this.layout === "difference") this.tiles.push({ name: "Difference", pair });
    holder.replaceChildren();
    holder.style.setProperty("--across", Math.ceil(this.tiles.length / Math.ceil(this.tiles.length / MOST_ACROSS)));
    this.tiles.forEach((tile, place) => {
      const figure = element(holder, "figure", { className: tile.pair ? "difference" : this.layout === "all" && !place ? "original" : "" });
      const opener = Object.assign(button(figure, "", () => viewer.open(this, place)), { ariaLabel: `Enlarge: ${tile.name}` });
      Object.assign(tile, { canvas: element(opener, "canvas"), caption: element(figure, "figcaption"), lines: [] });
    });
    if (!this.transport) return this.paint();
    this.plotFrames();
    this.transport.go(toWorst ? this.worstFrame() : this.frame);
  }

  get links() { return this.tiles.map(tile => tile.shown).filter(shown => shown?.psnr); }

  // By default, of the links in sight and among the frames that the clips hold.
  worstFrame(links = this.links, count = this.data.times.length) {
    const lows = Array.from({ length: count }, (_, frame) => Math.min(...links.map(shown => shown.psnr[frame])));
    return lows.reduce((worst, low, frame) => low < lows[worst] ? frame : worst, 0);
  }

  // The trial of this condition in which some link has the lowest mean, with that link in sight.
  showWorst() {
    const mean = ([, { psnr }]) => psnr.reduce((a, b) => a + b) / psnr.length, { first, second } = this.controls;
    const all = this.siblings.flatMap(scene => scene.shown.map(shown => [scene, shown]));
    const [scene, victim] = all.reduce((worst, each) => mean(each) < mean(worst) ? each : worst);
    this.choose(scene, [first.value, first.value === victim.name ? second.value : victim.name]);
    this.transport.go(this.worstFrame([victim]));
  }

  // Requests that come while one is being served are joined into one.
  paint(frame = this.frame) {
    Object.assign(this, { frame, stale: true });
    this.section.ariaBusy = true;
    return this.painting ??= (async () => {
      while (this.stale) {
        this.stale = false;
        await this.paintOnce().catch(({ message }) => Object.assign(this.find("problem"), { hidden: false, textContent: message }));
      }
      this.painting = null;
      this.section.ariaBusy = false;
    })();
  }

  async paintOnce() {
    const { tiles, frame } = this, marks = this.controls.damage.checked;
    const needs = ({ shown }) => !shown ? [0] : marks && shown.damage !== null ? [shown.file, shown.damage] : [shown.file];
    const frames = await this.files.frames(tiles.flatMap(needs), frame);
    if (tiles !== this.tiles) return;
    for (const tile of tiles) {
      const { shown, pair } = tile;
      tile.pixels = pair ? difference(...[...pair, this.original].map(each => frames.get(each.file)))
        : marks && shown.psnr ? marked(frames.get(shown.file), frames.get(shown.damage)) : frames.get(shown.file);
      put(tile.canvas, tile.pixels);
      tile.lines = this.describe(tile, frame, marks);
      tile.caption.replaceChildren();
      element(tile.caption, "strong", { textContent: tile.name });
      for (const textContent of tile.lines) element(tile.caption, "span", { textContent });
    }
    this.find("damage-key").hidden = !marks;
    if (this.transport) {
      this.transport.label.textContent = `Frame ${frame}`;
      this.moveCursor(frame);
    }
    if (viewer.exhibit === this) viewer.show();
  }

  describe({ shown, pair }, frame, marks) {
    if (pair) return [`Blue marks where “${pair[0].name}” is closer to the original, and orange where “${pair[1].name}” is. Differences are magnified ${GAIN} times.`];
    if (!shown.psnr) return [shown.score];
    return [
      shown.score,
      this.transport && `this frame: ${shown.psnr[frame].toFixed(2)} dB in luma`,
      marks && !shown.lossy.includes(frame) && "no damage is known",
      `point ${shown.point}, trial ${this.scene.trial}`,
    ].filter(Boolean);
  }

  plotFrames() {
    const holder = this.find("frames"), { links, transport } = this, last = this.data.times.length - 1;
    holder.replaceChildren();
    this.moveCursor = () => {};
    if (!links.length) return;
    const frames = [...links[0].psnr.keys()], oneLink = new Set(links.map(shown => shown.style)).size < links.length;
    const curves = links.map((shown, n) => ({
      name: shown.name, look: lookOf(oneLink ? n : shown.style), xs: frames, places: frames, marked: shown.lossy, readings: shown.psnr.map(value => [value]),
    }));
    const sketch = new Sketch(holder.clientWidth, 12), worst = this.worstFrame(links, frames.length);
    sketch.curves(curves, { label: "Frame (marked if it has known losses)", ticks: [], steps: frames.length - 1 }, { name: "Luma PSNR (dB)", inDb: true });
    sketch.legend(curves);
    if (worst > last) sketch.paragraph(`The worst frame, ${worst}, is past the end of these clips.`, 4, "start");
    const cursor = sketch.rule("", "#222"), { x, top, bottom } = sketch;
    this.moveCursor = frame => cursor.setAttribute("d", `M${x(frame)} ${top}V${bottom}`);
    this.moveCursor(this.frame);
    sketch.svg.ariaLabel = "Luma PSNR of each frame";
    holder.append(sketch.finished(1));
    holder.onclick = event => transport.go(Math.round((event.clientX - holder.getBoundingClientRect().left - x(0)) / (x(1) - x(0))));
  }
}

for (const section of document.querySelectorAll(".exhibit")) new Exhibit(section);
