// The bits with each pass's codewords under them, and the chosen item's codewords in full.
const BIT_WIDTH = 24, HALT_BITS = 5, PAGE_OF_BITS = 20;
const LANES = { sent: "Sent", forward: "Forward pass →", backward: "← Backward pass" };

function bitBox(unit, stage, at) {
  const bit = unit[stage][at];
  const mark = bit === ERASED ? "erased" : unit.aligned && bit !== unit.sent[at] ? "wrong"
    : stage === "read" && bit !== unit.arrived[at] ? "repaired" : "";
  return element("span", { className: `bit ${mark}` }, bit === ERASED ? "?" : bit);
}

function onTape(box, from, to) {
  box.style.left = `${from * BIT_WIDTH}px`;
  if (to !== undefined) box.style.width = `${(to - from) * BIT_WIDTH}px`;
  return box;
}

// Only what is in view is drawn, since a segment may hold a whole picture.
function drawTape(name) {
  const tape = $(`#${name}`), { part } = state;
  if (!part?.lanes) return;
  const unit = part[name], length = Math.max(unit.sent.length, unit.read.length);
  const first = Math.max(0, Math.floor(tape.scrollLeft / BIT_WIDTH) - 40);
  const last = first + 80 + Math.ceil(tape.clientWidth / BIT_WIDTH);
  const inView = count => Array.from({ length: Math.max(0, Math.min(last, count) - first) }, (_, n) => first + n);
  const row = (...boxes) => element("div", { className: "row" }, ...boxes);
  const heading = text => element("div", { className: "name" }, text);
  const bit = (stage, at) => {
    const box = onTape(bitBox(unit, stage, at), at);
    box.classList.toggle("pointed", stage === "arrived" && at === state.cursors[name]);
    return Object.assign(box, { onclick: () => flipOnTape(name, at) });
  };
  const bits = stage => element("div", { className: `row ${stage}-bits` }, inView(unit[stage].length).map(at => bit(stage, at)));
  const words = lane => part.lanes[lane].flatMap(word => {
    const [from, to] = word[name];
    if (from === to || to < first || from > last) return [];
    const className = `word ${lane}${word.misread ? " misread" : ""}${word.item === state.item ? " chosen" : ""}`;
    const box = element("div", { className, onclick: () => chooseItem(part, word.item, true) }, word.brief);
    return [onTape(box, from, to)];
  });
  const halt = way => {
    if (name === "raw" || part[way].outcome === "no error") return null;
    const box = element("div", { className: "halt" }, "✕ stop");
    const room = way === "forward" || part[way].at >= HALT_BITS - 2;
    return room && onTape(box, way === "forward" ? part[way].at : part[way].at - 3);
  };
  const onAir = data.first_bit !== null && part.record.forward, origin = onAir ? data.first_bit + unit.start : 0;
  const ticks = inView(length).filter(at => (origin + at) % 5 === 0).map(at => onTape(element("div", {}, origin + at), at));
  const sheet = element("div", {},
    heading(onAir ? "Bit number, as given to --flip" : "Bit number within the unit"), element("div", { className: "row ruler" }, ticks),
    heading(LANES.sent), row(words("sent")), bits("sent"),
    part.record.forward && [heading("Arrived"), bits("arrived")],
    unit.changes.length > 0 && [heading("After the search (green: put right)"), bits("read")],
    ["forward", "backward"].map(way => part[way] ? [heading(LANES[way]), row(words(way), halt(way))] : [heading(`${LANES[way]} (not run)`), row()]));
  sheet.style.width = `${(length + HALT_BITS) * BIT_WIDTH}px`;
  tape.replaceChildren(sheet);
}

// The story above changes its length, and what the reader is working on must not move.
function keepingInPlace(change) {
  const top = () => $("#codewords").getBoundingClientRect().top, before = top();
  change();
  drawMarks();
  show(true);
  scrollBy(0, top() - before);
}

const flip = (unit, at) => keepingInPlace(() => toggleBit(state.segment, unit, at));

function flipOnTape(name, at) {
  const { part } = state;
  if (part.words || !part.forward || at >= part[name].arrived.length) return;
  state.cursors[name] = at;
  state.item = clamp(part.lanes.sent.find(word => at < word[name][1])?.item ?? 0, part.places.length - 1);
  state.block = part.places[state.item];
  flip(part[name], at);
}

function steer(name, event) {
  const at = state.cursors[name], last = state.part[name].arrived.length - 1;
  const to = { ArrowLeft: at - 1, ArrowRight: at + 1, PageUp: at - PAGE_OF_BITS, PageDown: at + PAGE_OF_BITS, Home: 0, End: last }[event.key];
  if (event.altKey || (to === undefined && !["Enter", " "].includes(event.key))) return;
  event.preventDefault();
  if (to === undefined) flipOnTape(name, at);
  else scrollTape(name, clamp(to, last));
}

// The options with which the command repeats the reader's flips, and so shows the whole picture.
function command(segment) {
  const notes = data.decoder.searches && hasEdits(segment) ? "The decoder’s search is not run again here. " : "";
  const units = unitsOf(segment), plain = data.flips && data.first_bit !== null && hasEdits(segment);
  if (!plain) return notes;
  const flips = new Set(data.flips);
  for (const unit of units) {
    const origin = unit.start + (unit === segment.header ? 0 : data.first_bit);
    for (const at of unit.edits) if (!flips.delete(origin + at)) flips.add(origin + at);
  }
  const options = [...flips].sort((a, b) => a - b).map(bit => `--flip ${bit}`).join(" ");
  return notes + (options && `To see the whole picture concealed, run the command again with ${data.options}${options}`);
}

function scrollTape(name, at) {
  const tape = $(`#${name}`);
  state.cursors[name] = clamp(at, state.part[name].arrived.length - 1);
  drawTape(name);
  tape.scrollLeft = at * BIT_WIDTH - tape.clientWidth / 2;
  drawTape(name);
}

// To the first harmed bit of the chosen item, or else to its start.
function scrollToItem(name) {
  const { part, item } = state, unit = part[name];
  const words = part.lanes.sent.filter(word => word.item === item);
  const from = (words[0] ?? part.lanes.sent.findLast(word => word.item < item))?.[name][0] ?? 0;
  const to = words.at(-1)?.[name][1] ?? from;
  scrollTape(name, [...unit.flips, ...unit.erasures].find(at => from <= at && at < to) ?? from);
}

function jumps(part) {
  const button = (text, name, at) => at !== undefined && element("button", {
    onclick() { $("#amplitudes").open ||= name === "raw"; scrollTape(name, at); },
  }, text);
  const { codewords: { flips, erasures }, raw } = part;
  return [
    element("span", { className: "remark" }, "Go to"),
    element("button", { onclick: () => scrollToItem("codewords") }, `${part.kind.item_name} ${state.item + 1}`),
    button(flips.length > 1 ? "first error" : "the error", "codewords", flips[0]),
    flips.length > 1 && button("last error", "codewords", flips.at(-1)),
    button("the erasure", "codewords", erasures[0]),
    button("amplitude error", "raw", raw.flips[0] ?? raw.erasures[0]),
    button("forward stop", "codewords", part.forward?.at),
    button("backward stop", "codewords", part.backward?.at),
  ].filter(Boolean);
}

function wordTable(part, lane) {
  const words = part.lanes[lane].filter(word => word.item === state.item);
  if (lane === "backward") words.reverse();
  const cell = (word, name) => element("td", {}, Array.from({ length: word[name][1] - word[name][0] },
    (_, n) => bitBox(part[name], lane === "sent" ? "sent" : "read", word[name][0] + n)));
  const rows = words.map(word => element("tr", { className: word.misread ? "misread" : "" },
    cell(word, "codewords"), cell(word, "raw"), element("td", {}, word.meaning, word.misread ? " ✕" : "")));
  const distance = lane === "backward" ? part.places.length - 1 - state.item : state.item;
  const reached = lane === "sent" || distance < part[lane].whole;
  const nothing = reached ? (part.words ? "This part holds nothing for it." : "An empty block, counted by the end of an earlier one.") : "The pass stopped before this.";
  const head = element("tr", {}, ["Codeword", "Amplitude", "Meaning"].map(text => element("th", {}, text)));
  const caption = LANES[lane] + (words.length && !reached ? " (not finished)" : "");
  return element("table", { className: lane }, element("caption", {}, caption),
    words.length ? [head, rows] : element("tr", {}, element("td", {}, nothing)));
}

function showBits(stay) {
  const { part, item } = state;
  $("#bits").hidden = $("#try").hidden = !part?.lanes;
  if (!part?.lanes) return;
  for (const own of document.querySelectorAll("#try, #undo, #amplitudes, .flipping")) own.hidden = Boolean(part.words);
  $("#fixed").hidden = !part.words;
  if (part.words) $("#bits h2").textContent = "The bits";
  $("#notation").textContent = part.kind.notation;
  $("#jumps").replaceChildren(...jumps(part));
  $("#item").textContent = `The codewords of ${part.kind.item_name} ${item + 1}`;
  $("#tables").replaceChildren(...Object.keys(part.lanes).map(lane => wordTable(part, lane)));
  $("#outcome").textContent = outcome(part);
  $("#undo").disabled = !hasEdits(part.segment);
  $("#command").textContent = command(part.segment);
  showHeader(part.segment);
  if (!stay) $("#header").open = part.segment.header?.arrived !== part.segment.header?.sent;
  if (!stay) $("#amplitudes").open = part.raw.flips.length > 0;
  ["codewords", "raw"].forEach(stay ? drawTape : scrollToItem);
}

for (const name of ["codewords", "raw"]) Object.assign($(`#${name}`), { onscroll: () => drawTape(name), onkeydown: event => steer(name, event) });
$("#amplitudes").ontoggle = () => drawTape("raw");
$("#undo").onclick = () => keepingInPlace(() => undoFlips(state.segment));
$("#item-before").onclick = () => keepingInPlace(() => chooseItem(state.part, state.item - 1));
$("#item-after").onclick = () => keepingInPlace(() => chooseItem(state.part, state.item + 1));
$("#try").onclick = () => {
  $("#bits").scrollIntoView();
  $("#codewords").focus({ preventScroll: true });
};
