// A partition's story in a few steps, each with a bar on which its codewords run left to right.
const NARROWEST_BOX = 4;
const RULES = {
  discard: "This decoder drops everything once an error shows.",
  mpeg4: "Errors are noticed late, so MPEG-4’s table sets a margin before each stop.",
  likely: "Errors are noticed late, so the decoder drops what probably lies past one.",
  picture: "Errors are noticed late, so the decoder also drops blocks that do not fit their neighbours.",
};

function onBar(part, className, from, to, text) {
  const made = element("div", { className }, text);
  made.style.left = `${100 * from / part.length}%`;
  if (to !== undefined) made.style.width = `${100 * (to - from) / part.length}%`;
  return made;
}

function itemBoxes(part, lane, classOf) {
  const spans = new Map();
  for (const { item, codewords: [from, to] } of part.lanes[lane]) {
    const span = spans.get(item) ?? { from, to };
    spans.set(item, { from: Math.min(from, span.from), to: Math.max(to, span.to) });
  }
  // Items too narrow to see are joined into runs.
  const pixelsPerBit = $("#story").clientWidth / part.length, runs = [];
  const thin = spans.size * NARROWEST_BOX > $("#story").clientWidth;
  for (const [item, { from, to }] of spans) {
    const classes = `item ${classOf(item)}${item === state.item ? " chosen" : ""}`, run = runs.at(-1);
    if (thin && run?.classes === classes) Object.assign(run, { from: Math.min(from, run.from), to: Math.max(to, run.to), last: item });
    else runs.push({ classes, from, to, item, last: item });
  }
  return runs.map(({ classes, from, to, item, last }) => {
    const count = part.places.length, [left, right] = [Math.max(0, Math.min(item, last)), Math.min(count - 1, Math.max(item, last))];
    const name = left > right ? "" : left === right ? `${left + 1}` : `${left + 1}–${right + 1}`;
    const box = onBar(part, classes, from, to, (to - from) * pixelsPerBit > 8 * name.length + 2 && name);
    if (name) box.onclick = event => chooseItem(part, Math.min(right, left + pointedAt(event, box, 1, right - left + 1)[1]));
    return box;
  });
}

function stripes(part, way) {
  const runs = [];
  for (const { codewords: [from, to] } of part.lanes[way].filter(word => word.misread)) {
    const run = runs.at(-1);
    if (run?.to === from) run.to = to;
    else if (run?.from === to) run.from = from;
    else runs.push({ from, to });
  }
  return runs.map(({ from, to }) => onBar(part, "misread", from, to));
}

function errorMarks(part, flips) {
  const gaps = [...part.codewords.read.matchAll(/x+/g)];
  const owners = part.raw.flips.map(at => part.lanes.sent.find(word => at < word.raw[1]));
  return [
    gaps.map(gap => onBar(part, "gap", gap.index, gap.index + gap[0].length)),
    flips.map(at => onBar(part, "flip", at + 0.5)),
    owners.map(word => onBar(part, "flip amplitude", (word.codewords[0] + word.codewords[1]) / 2)),
  ];
}

function step(className, heading, text, ...bar) {
  const sentence = element("p", {}, element("strong", {}, heading), " ", text);
  return element("div", { className: `step ${className}` }, sentence,
    bar.length > 0 && element("div", { className: "bar" }, ...bar));
}

function arrival(part) {
  const { codewords, raw } = part;
  const holds = `The encoder wrote ${counted(part.places.length, part.kind.item_name)} as ${counted(codewords.sent.length, "bit")} of codewords.`;
  if (!part.forward && part.words) return `${holds} The receiver never reached them: an earlier part of the packet, or its marker, could not be read.`;
  if (!codewords.aligned && part.words) return `${holds} The receiver did not find where they end, and took ${counted(codewords.arrived.length, "bit")} for them.`;
  if (!part.forward) return `${holds} The receiver never found them: the segment’s header was lost, or beyond repair.`;
  if (!codewords.aligned || !raw.aligned) return `${holds} The receiver believed a false header, and took the wrong bits for them.`;
  const harm = [
    [codewords.flips, "flipped bit", " (red line)"], [codewords.erasures, "erased bit", " (dark)"],
    [raw.flips, "flipped amplitude bit", " (dotted line)"], [raw.erasures, "erased amplitude bit", ""],
  ].filter(([bits]) => bits.length).map(([bits, noun, key]) => counted(bits.length, noun) + key);
  const search = codewords.changes.length
    ? ` The search for the most probable symbols then changed ${counted(codewords.changes.length, "bit")}, which left ${codewords.left.length || "none"} wrong.` : "";
  return `${holds} They arrived ${harm.length ? `with ${harm.join(" and ")}` : "intact"}.${search}`;
}

function passStep(part, way, heading) {
  const pass = part[way], flips = part.codewords.left, sound = pass.outcome === "no error";
  const first = way === "forward" ? flips[0] : part.codewords.read.length - 1 - flips.at(-1);
  const late = pass.stop - first - 1;
  const read = `It read ${counted(pass.whole, part.kind.item_name)}`;
  let text = sound ? `${read}: ${pass.reason}.` : `${read} and stopped after ${counted(pass.stop, "bit")}: ${pass.reason}.`;
  if (!sound && late > 0) text += ` That is ${counted(late, "bit")} past the first error in its path.`;
  if (part.lanes[way].some(word => word.misread)) text += " The stripes mark what it misread.";
  return step(way, heading, text, itemBoxes(part, way, () => way), stripes(part, way), errorMarks(part, flips),
    onBar(part, "stop", pass.at, undefined, sound ? "✓" : "✕"));
}

function whyNotBackward(part) {
  if (part.forward.outcome === "no error") return "It was not run, since the forward pass noticed nothing wrong.";
  if (part.kind.grammar.one_way) return "It is impossible: in MPEG-4 only the texture of a partitioned packet is reversible.";
  if (!part.kind.reversible) return "It is impossible: in this code one word is the ending of another, so it cannot be read from the back.";
  if (data.decoder.reads_backward) return "It was not run, since the packet’s end is not known.";
  return `It was not run: the decoder “${data.decoder.name}” reads forwards only.`;
}

function whatWasKept(part, fates) {
  const count = pattern => fates.match(pattern)?.length ?? 0, noun = part.kind.item_name;
  const wrong = count(/[A-Z]/g);
  const verdict = wrong ? ` ${wrong} of those kept ${wrong === 1 ? "is" : "are"} wrong, unknown to the receiver.` : "";
  if (count(/i/gi)) return `No error showed, so all is kept.${verdict}`;
  const kept = [
    count(/f/gi) && `${counted(count(/f/gi), noun)} from the front`,
    count(/b/gi) && `${counted(count(/b/gi), noun)} from the back`,
    count(/p/gi) && "the first coefficients of one block",
  ].filter(Boolean);
  const dropped = count(/-/g) ? `, and left ${counted(count(/-/g), noun)} to concealment` : "";
  return `The decoder kept ${new Intl.ListFormat("en-GB").format(kept) || "nothing"}${dropped}.${verdict}`;
}

function merged(part) {
  const own = data.decoder.rule === "picture" && !part.kind.pictured ? "likely" : data.decoder.rule, rule = part.edited ? pageRule() : own;
  if (!part.forward || part.forward.outcome === "no error") return whatWasKept(part, part.fates);
  const erased = [part.forward, part.backward].every(pass => !pass || pass.outcome === "erasure");
  const how = !RULES[rule] ? `The decoder “${data.decoder.name}” has its own rule.`
    : erased && rule !== "discard" ? "An erasure shows at once, so it needs no margin." : RULES[rule];
  const standIn = rule === own ? "" : ` This is the rule merge=likely, since the page cannot run “${own === "own" ? data.decoder.name : `merge=${own}`}”.`;
  return `${how} ${whatWasKept(part, part.fates)}${standIn}`;
}

function legend(shown) {
  return element("p", { className: "legend" }, Object.keys(MARKS).filter(shown).map(mark => element("span", { className: mark }, MARKS[mark])));
}

function story(part) {
  if (!part.lanes) {
    return [step("", "Left out.", "The page had no room for this segment’s bits and codewords."), step("", "Merge.", merged(part))];
  }
  const { segment } = part, { header } = segment, wasHit = header && header.flips.length + header.erasures.length > 0;
  const opening = [
    hasEdits(segment) && element("p", { className: "edited" }, "This is the segment with your own flips. The large picture keeps its pixels, and only its marks change."),
    wasHit && step("", "Header.", headerStory(segment)),
    step("", "1. Sent.", arrival(part), itemBoxes(part, "sent", () => "sent"), errorMarks(part, part.codewords.flips)),
  ];
  const kept = fates => itemBoxes(part, "sent", item => item < part.places.length ? markOf(fates[item]) : "closing");
  const rest = !part.forward ? [step("", "2. Nothing to read.", merged(part), kept(part.fates))] : [
    passStep(part, "forward", "2. Forward pass →"),
    part.backward ? passStep(part, "backward", "3. ← Backward pass.") : step("backward", "3. ← Backward pass.", whyNotBackward(part)),
    step("", "4. Merge.", merged(part), kept(part.fates)),
    part.alone && step("", "5. The same, without the backward pass.", whatWasKept(part, part.alone), kept(part.alone)),
    legend(mark => [...part.fates, ...part.alone ?? ""].some(fate => markOf(fate) === mark)),
  ];
  return [...opening, ...rest].filter(Boolean);
}

// In a line or two, to stand beside the bits.
function outcome(part) {
  if (!part.forward) return "The receiver never found this segment.";
  const right = fates => fates.match(/[ifb]/g)?.length ?? 0, { length } = part.places;
  const passes = ["forward", "backward"].filter(way => part[way]).map(way =>
    `The ${way} pass read ${counted(part[way].whole, part.kind.item_name)} and stopped: ${part[way].reason}.`);
  const alone = part.alone ? `, against ${right(part.alone)} without the backward pass` : "";
  return `${passes.join(" ")} The decoder kept ${right(part.fates)} of the ${counted(length, part.kind.item_name)} correctly${alone}.`;
}

function verdict() {
  const { part, item, block } = state;
  if (!part) {
    return marksOfBlocks()[block] === "spread"
      ? `This block’s own bits arrived intact, but its pixels differ: ${MARKS.spread}.`
      : "This block’s bits arrived intact, and it is shown as it was sent.";
  }
  const fate = part.fates[item], told = {
    i: "was kept, since no error showed", f: "was kept from the forward pass", b: "was kept from the backward pass",
    p: "kept only its first coefficients", "-": "was dropped, and left to concealment",
  }[fate.toLowerCase()];
  const truth = fate === "-" ? "" : markOf(fate) === "wrong" ? " What was kept is wrong." : " What was kept is right.";
  const spread = marksOfBlocks()[block] === "spread" ? ` Its pixels differ all the same: ${MARKS.spread}.` : "";
  return `For ${part.kind.item_name} ${item + 1}, outlined in the close-ups, “${part.kind.title}” ${told}.${truth}${spread}`;
}
