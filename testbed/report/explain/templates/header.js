// A segment's header: its fields, and what wrong bits in it do.
function fieldsOf() {
  const lengths = data.kinds.flatMap(kind => ["codewords", "amplitude bits"].map(unit => `length of the ${unit} of “${kind.title}”`));
  let to = 0;
  return ["sequence number", ...lengths, "check bits"].map((name, n) => ({ name, from: to, to: to += data.header_widths[n] })).filter(field => field.to > field.from);
}

function headerStory({ header, parts }) {
  const harmed = [...header.flips, ...header.erasures], most = data.header_corrects;
  const found = parts.every(part => part.forward && part.codewords.aligned && part.raw.aligned);
  const purpose = "It tells the receiver which segment this is, and where its bits end.";
  const missed = "The receiver missed it all the same: it was searching, after losing an earlier header.";
  if (!harmed.length) return `${purpose} It arrived intact. ${found ? `Its check bits can correct ${most} wrong bits.` : missed}`;
  const fields = fieldsOf().filter(({ from, to }) => harmed.some(at => from <= at && at < to)).map(field => `the ${field.name}`);
  const harm = [[header.flips, "flipped bit"], [header.erasures, "erased bit"]].filter(([bits]) => bits.length).map(([bits, noun]) => counted(bits.length, noun));
  const where = harmed.length > most + 1 ? "" : `, in ${fields.join(" and ")}`;
  const outcome = found ? `Its check bits (a BCH code) correct up to ${most}, so the receiver put it right, and that cost no block.`
    : isBeyondRepair(header) ? `Its check bits (a BCH code) correct only ${most}, so the whole segment is lost. The receiver searches for the next flawless header.`
    : "The receiver was searching after losing an earlier header, and a search accepts only a flawless one.";
  return `${purpose} It arrived with ${harm.join(" and ")}${where}. ${outcome}`;
}

function showHeader(segment) {
  const { header } = segment, focused = [...$("#fields").querySelectorAll("button")].indexOf(document.activeElement);
  if ($("#header").hidden = !header) return;
  $("#header-story").textContent = headerStory(segment);
  // Where the receiver found no segment, the page has none of the bits that follow.
  const disabled = !segment.parts.every(part => part.record.forward);
  const bit = at => element("button", {
    className: bitBox(header, "arrived", at).className, disabled, onclick: () => flip(header, at), ariaLabel: `Flip bit ${header.start + at}`,
  }, header.arrived[at].replace(ERASED, "?"));
  $("#fields").replaceChildren(...fieldsOf().map(({ name, from, to }) => element("div", {},
    element("div", { className: "remark" }, name, name === "check bits" ? "" : `: ${parseInt(header.sent.slice(from, to), 2)}`),
    Array.from({ length: to - from }, (_, n) => bit(from + n)))));
  $("#fields").querySelectorAll("button")[focused]?.focus({ preventScroll: true });
}
