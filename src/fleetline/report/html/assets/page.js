// What every page has: charts that fit their box, and tables that sort.
"use strict";

const STILL = { displayModeBar: false, responsive: true };

const LINE_NAMES = new Map(Object.entries(JSON.parse(document.getElementById("line-names").textContent)));
const lineName = (id) => LINE_NAMES.get(id) ?? id;
const whole = (number) => Math.round(number).toLocaleString("en");

// Strings among the children become text, and never markup.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// What a closed fold holds may still have a box. The browser's own test needs Safari 17.4.
const isShown = (box) => box.offsetParent !== null && !box.closest("details:not([open])");

function drawCharts() {
  for (const box of document.querySelectorAll(".chart:not(.js-plotly-plot)")) {
    if (!isShown(box)) continue; // Hidden boxes have no width to fit.
    const chart = JSON.parse(box.firstElementChild.textContent);
    Plotly.newPlot(box, chart.data, chart.layout, STILL);
  }
}

function sortBy(heading) {
  const isText = heading.classList.contains("text");
  const current = heading.getAttribute("aria-sort");
  const ascending = current ? current === "descending" : isText;
  const body = heading.closest("table").tBodies[0];
  const collator = new Intl.Collator(undefined, { numeric: true });
  const number = (cell) => (cell.dataset.value === "" ? -Number.MAX_VALUE : +cell.dataset.value);
  const rows = [...body.rows].sort((...pair) => {
    const [a, b] = pair.map((row) => row.cells[heading.cellIndex]);
    const order = isText ? collator.compare(a.textContent, b.textContent) : number(a) - number(b);
    return ascending ? order : -order;
  });
  body.append(...rows);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
}

// Plotly reads a few HTML tags in labels, and a user's text must not be read so.
function asText(label) {
  return label.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function fillMenu(menu, entries, chosen) {
  menu.replaceChildren(...entries.map(([value, label]) => new Option(label, value)));
  menu.value = chosen;
}

function shortened(name, most) {
  return name.length > most ? `${name.slice(0, most - 1)}…` : name;
}

// Name as many of a load profile's stops as there is room for.
function tickStops({ data, layout }, names, box) {
  const every = Math.ceil(names.length / (box.clientWidth / 24));
  const ticked = [...names.keys()].filter((i) => i % every === 0);
  layout.xaxis.tickvals = ticked.map((i) => data[0].x[i]);
  layout.xaxis.ticktext = ticked.map((i) => asText(shortened(names[i], 22)));
  if (!data.some((t) => t.yaxis === "y2" && t.y.some(Boolean))) layout.yaxis2.range = [0, 1];
}

function fitCharts() {
  drawCharts();
  for (const plot of document.querySelectorAll(".js-plotly-plot")) {
    if (isShown(plot)) Plotly.relayout(plot, { autosize: true });
  }
}

for (const heading of document.querySelectorAll(".sortable thead th")) {
  heading.addEventListener("click", () => sortBy(heading));
}
for (const fold of document.querySelectorAll("details")) fold.addEventListener("toggle", drawCharts);
matchMedia("print").addEventListener("change", fitCharts);
addEventListener("DOMContentLoaded", drawCharts);
