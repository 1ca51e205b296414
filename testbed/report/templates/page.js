// What every part of the page's script uses, and the tables.
document.body.classList.add("running");

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function button(parent, textContent, action) {
  const made = element(parent, "button", { type: "button", textContent });
  made.addEventListener("click", action);
  return made;
}

// A choice of one thing is no choice, so it is hidden.
function offer(select, names, chosen) {
  select.replaceChildren(...names.map(name => new Option(name, name, false, name === chosen)));
  select.parentElement.hidden = names.length < 2;
}

const dataOf = section => JSON.parse(section.querySelector("script").textContent);

function whenResized(node, action) {
  let width = node.clientWidth;
  new ResizeObserver(() => width !== (width = node.clientWidth) && requestAnimationFrame(action)).observe(node);
}

// The answer's figures stand out.
for (const line of document.querySelectorAll("#answer p")) {
  const parts = line.textContent.split(/(“[^”]*”|[\d.]+(?: ± [\d.]+)? dB)/);
  line.replaceChildren(...parts.map((part, n) => n % 2 && part[0] !== "“" ? element(line, "b", { textContent: part }) : part));
}

for (const table of document.querySelectorAll("table")) {
  const headings = [...table.querySelectorAll("th")].map(cell => cell.textContent && `${cell.textContent} `);
  for (const cell of table.querySelectorAll("td")) {
    cell.dataset.heading = headings[cell.cellIndex];  // for a narrow screen, which has no row of them
    if (!cell.matches(".name")) continue;
    // A spec has no spaces, so it would push the numbers out of sight.
    const parts = cell.textContent.match(/[^,:]*[,:]|.+/gs) ?? [];
    cell.replaceChildren(...parts.flatMap(part => [part, document.createElement("wbr")]));
  }
}

// A line must not break inside 3e-3, or between a figure and its unit.
function keepFiguresWhole(node) {
  for (const text of [...node.childNodes].filter(child => child instanceof Text)) {
    const parts = text.data.split(/(\b[\d.]+e-\d+|\b[\d.]+(?: ± [\d.]+)? (?:dB|%))/);
    if (parts.length > 1) text.replaceWith(...parts.map((part, n) => n % 2 ? element(node, "span", { className: "whole", textContent: part }) : part));
  }
}
document.querySelectorAll("p, li, td.name, th, figcaption").forEach(keepFiguresWhole);
