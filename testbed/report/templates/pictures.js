// The pictures: clips that keep step with each other, and the viewer that enlarges and flips them.
const SWIPE = 40, TAP = 8, ZOOMS = [1, 2, 4];  // pixels, pixels, and times the size that fits

// All clips of an exhibit show one frame. The viewer's copies take their place while it is open.
class Transport {
  constructor(section) {
    this.section = section;
    this.controls = section.querySelector(".transport");
    [this.play, this.slider, this.label] = [".play", "input", "output"].map(s => this.controls.querySelector(s));
    this.rate = Number(section.dataset.rate);
    this.frame = Number(section.dataset.worst);
    this.clips = [];
    this.scores = new Map([...section.querySelectorAll("[data-psnr]")].map(f => [f, JSON.parse(f.dataset.psnr)]));
    this.play.addEventListener("click", () => this.playing ? this.go(this.frame) : this.start());
    this.slider.addEventListener("input", () => this.go(this.slider.valueAsNumber));
    this.controls.querySelector(".worst").addEventListener("click", () => this.go(Number(section.dataset.worst)));
    this.drive(section.querySelectorAll("video"));
  }

  drive(clips) {
    for (const clip of this.clips) clip.pause();
    this.clips = [...clips].map(clip => Object.assign(clip, { controls: false, muted: true }));
    this.go(this.frame);
  }

  go(frame) {
    this.playing = false;
    this.play.textContent = "Play";
    this.tell(Math.max(0, Math.min(frame, Number(this.slider.max))));
    for (const clip of this.clips) {
      clip.pause();
      clip.currentTime = (this.frame + 0.5) / this.rate;  // the middle, which rounding cannot miss
    }
  }

  start() {
    this.playing = true;
    this.play.textContent = "Pause";
    for (const clip of this.clips) clip.play().catch(() => {});  // a pause may come first
    const follow = () => {
      if (!this.playing) return;
      this.tell(Math.min(Math.floor(this.clips[0].currentTime * this.rate), Number(this.slider.max)));
      requestAnimationFrame(follow);
    };
    follow();
  }

  tell(frame) {
    this.slider.value = this.frame = frame;
    this.label.textContent = `Frame ${frame + 1}`;
    for (const [figure, psnr] of this.scores) {
      figure.querySelector("output").textContent = `this frame: ${psnr[frame].toFixed(2)} dB psnr_y`;
    }
    this.onFrame?.();
  }
}

class Viewer {
  constructor(dialog) {
    this.dialog = dialog;
    for (const name of ["stage", "stack", "what", "links", "damage"]) this[name] = dialog.querySelector(`.${name}`);
    const flip = step => this.show(this.place + step), step = frames => this.transport?.go(this.transport.frame + frames);
    const actions = {
      previous: () => flip(-1), next: () => flip(1), close: () => dialog.close(),
      zoom: () => this.zoomTo(ZOOMS[(ZOOMS.indexOf(this.zoom) + 1) % ZOOMS.length]),
      damage: () => this.show(this.place, !this.showsDamage),
    };
    const keys = { arrowleft: actions.previous, arrowright: actions.next, z: actions.zoom, d: actions.damage, ",": () => step(-1), ".": () => step(1) };
    for (const [name, action] of Object.entries(actions)) dialog.querySelector(`.${name}`).addEventListener("click", action);
    dialog.addEventListener("keydown", event => {
      const action = keys[event.key.toLowerCase()], slides = event.target.type === "range" && event.key.startsWith("Arrow");
      if (!action || slides || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action();
    });
    dialog.addEventListener("close", () => dialog.open || this.closed());
    addEventListener("resize", () => dialog.open && this.zoomTo(this.zoom));
    this.followPointer(flip);
  }

  // A tap flips, and so does a swipe, unless the picture is zoomed: then a drag moves it.
  followPointer(flip) {
    let from = null;
    this.stack.addEventListener("pointerdown", event => {
      from = event.isPrimary && !event.button ? { x: event.clientX, y: event.clientY, left: this.stage.scrollLeft, top: this.stage.scrollTop } : null;
      this.stack.setPointerCapture(event.pointerId);
    });
    this.stack.addEventListener("pointermove", ({ pointerType, clientX, clientY }) => {
      if (from && pointerType === "mouse") this.stage.scrollTo(from.left + from.x - clientX, from.top + from.y - clientY);
    });
    this.stack.addEventListener("pointercancel", () => from = null);
    this.stack.addEventListener("pointerup", event => {
      if (!from) return;
      const across = event.clientX - from.x, down = event.clientY - from.y;
      if (Math.hypot(across, down) < TAP) flip(event.shiftKey ? -1 : 1);
      else if (this.zoom === 1 && Math.abs(across) > Math.max(SWIPE, Math.abs(down))) flip(-Math.sign(across));
      from = null;
    });
  }

  open(figures, place, showsDamage, transport) {
    this.closed();  // its event may still be on the way
    Object.assign(this, { figures, transport, zoom: 1 });
    this.links.replaceChildren();
    // Every picture lies in the same place from the start, so that a flip neither waits nor moves.
    this.copies = figures.map(figure => [...figure.querySelectorAll("img, video")].map(original => {
      const copy = this.stack.appendChild(original.cloneNode());
      for (const name of ["role", "tabindex", "poster"]) copy.removeAttribute(name);
      return copy;
    }));
    figures.forEach((figure, n) => {
      const button = element(this.links, "button", { type: "button", textContent: figure.querySelector("strong").textContent });
      button.addEventListener("click", () => this.show(n));
    });
    if (transport) {
      this.what.after(transport.controls);
      transport.drive(this.copies.flat());
      transport.onFrame = () => this.describe();
    }
    this.damage.hidden = this.copies.every(pair => pair.length < 2);
    this.dialog.showModal();
    this.show(place, showsDamage);
    this.zoomTo(1);
  }

  closed() {
    const { transport } = this;
    if (transport) {
      transport.onFrame = null;
      transport.section.querySelector(".pictures").before(transport.controls);
      transport.drive(transport.section.querySelectorAll("video"));
    }
    this.transport = null;
    this.stack.replaceChildren();
  }

  show(place, showsDamage = this.showsDamage) {
    this.place = (place + this.figures.length) % this.figures.length;
    this.damage.ariaPressed = this.showsDamage = showsDamage;
    const current = this.copies[this.place].at(showsDamage ? -1 : 0);
    for (const copy of this.copies.flat()) copy.classList.toggle("current", copy === current);
    [...this.links.children].forEach((button, n) => button.ariaPressed = n === this.place);
    this.links.children[this.place].scrollIntoView({ block: "nearest", inline: "nearest" });
    this.describe();
  }

  describe() {
    const [name, ...scores] = [...this.figures[this.place].querySelectorAll("strong, .score, output")].map(part => part.textContent);
    const damage = this.copies[this.place].length > 1 ? " (damage map)" : " (no known damage)";
    this.what.textContent = [name + (this.showsDamage ? damage : ""), ...scores].join("; ");
  }

  // The middle of the stage stays on the same part of the picture.
  zoomTo(zoom) {
    const { stage, stack } = this, first = this.figures[0].querySelector("img, video");
    const width = first.naturalWidth || first.videoWidth || first.clientWidth;
    const height = first.naturalHeight || first.videoHeight || first.clientHeight;
    const across = (stage.scrollLeft + stage.clientWidth / 2) / stage.scrollWidth;
    const down = (stage.scrollTop + stage.clientHeight / 2) / stage.scrollHeight;
    const factor = zoom * Math.min(stage.offsetWidth / width, stage.offsetHeight / height);
    Object.assign(stack.style, { width: `${Math.floor(factor * width)}px`, height: `${Math.floor(factor * height)}px` });
    stack.classList.toggle("magnified", factor * devicePixelRatio >= 2);
    stage.classList.toggle("zoomed", (this.zoom = zoom) > 1);
    stage.scrollTo(across * stage.scrollWidth - stage.clientWidth / 2, down * stage.scrollHeight - stage.clientHeight / 2);
  }
}

const viewer = new Viewer(document.querySelector("#viewer"));
for (const section of document.querySelectorAll(".exhibit")) {
  const figures = [...section.querySelectorAll(".pictures figure")];
  const transport = section.dataset.rate ? new Transport(section) : null;
  figures.forEach((figure, place) => figure.querySelectorAll("img, video").forEach((picture, isDamage) => {
    const open = () => viewer.open(figures, place, Boolean(isDamage), transport);
    Object.assign(picture, { role: "button", tabIndex: 0 });
    picture.addEventListener("click", open);
    picture.addEventListener("keydown", event => ["Enter", " "].includes(event.key) && (event.preventDefault(), open()));
  }));
}
