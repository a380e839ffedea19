// The report's controls: the map, and the page of a line, on screen and on paper.
"use strict";

const MOST_PRINTED = 60; // More lines than these are printed only if the reader asks.
const SHEET_HEIGHT = 930; // In pixels, within the margins of Letter paper. A4 is longer.
const LEAST_ZOOM = 0.65; // A line's page shrinks to fit one sheet, while it can still be read.
const ON_SCREEN = { height: 420 };
const ON_PAPER = { height: 320, width: 700, font: { size: 9, family: "system-ui, sans-serif" } };

const [periods, lines] = ["data", "line-data"].map((id) => JSON.parse(document.getElementById(id).textContent));
const [lineMenu, printMenu] = ["line", "printed-lines"].map((id) => document.getElementById(id));
const addressOf = (id) => `#line=${encodeURIComponent(id)}`;
const networkMap = document.getElementById("map") && new NetworkMap({
  onLine(_, id) {
    location.hash = addressOf(id);
    // An address that does not change does not scroll the page.
    document.getElementById("line-page").scrollIntoView();
  },
});

// Each cell is its text, then today's if that differs, and then whether it is more or less.
function figuresTable(titles, rows, firstWords = Infinity) {
  const kind = (i) => (i === 0 || i >= firstWords ? "text" : "");
  const cell = ([now, today, trend = ""], i) => element(i ? "td" : "th", { className: `${kind(i)} ${trend}` },
    ...(today ? [element("span", { className: "was" }, `${today} →`), " "] : []), kind(i) ? now : element("span", {}, now));
  return element("table", { className: "grid" },
    element("thead", {}, element("tr", {}, ...titles.map((title, i) => element("th", { className: kind(i), scope: "col" }, title)))),
    element("tbody", {}, ...rows.map((row) => element("tr", {}, ...row.map(cell)))));
}

// A line's slices of time, each with its patterns and how much each deserves a look.
function timesOf({ numbers }) {
  return numbers.flatMap(([number, line]) => {
    const period = periods[number];
    const patterns = period.patterns.filter((pattern) => pattern.line === line);
    return period.slices.map((label, slice) => {
      const scores = patterns.map((pattern) => notability(period, pattern, slice));
      return { period, slice, label, patterns, scores, score: Math.max(...scores) };
    });
  });
}

const highest = (scores) => Math.max(scores.indexOf(Math.max(...scores)), 0);

function fillProfile(part, line, size) {
  const times = timesOf(line);
  const [sliceMenu, patternMenu] = [part("slice"), part("pattern")];
  let shown;
  function draw() {
    const { period, slice, patterns } = times[sliceMenu.value];
    shown = patterns[patternMenu.value];
    drawProfile(part("profile"), period, shown, slice, size);
  }
  function listPatterns() {
    const { patterns, scores } = times[sliceMenu.value];
    const label = (p) => `${p.title}, ${p.stops.length} stops`;
    const same = patterns.findIndex((pattern) => shown && label(pattern) === label(shown));
    fillMenu(patternMenu, patterns.map((pattern, i) => [i, label(pattern)]), same < 0 ? highest(scores) : same);
    draw();
  }
  fillMenu(sliceMenu, times.map(({ label }, i) => [i, label]), highest(times.map(({ score }) => score)));
  sliceMenu.addEventListener("change", listPatterns);
  patternMenu.addEventListener("change", draw);
  listPatterns();
}

// Fills an article with a line's page, and returns what finds its parts.
function fillPage(article, line, size) {
  article.replaceChildren(document.getElementById("line-template").content.cloneNode(true));
  const part = (name) => article.querySelector(`[data-part=${name}]`);
  article.querySelector(".line-name").append(line.name);
  article.querySelector(".swatch").style.background = line.colour;
  part("service").append(figuresTable(lines.titles, line.service, lines.first_words));
  part("bands").hidden = !line.bands.length;
  const bands = line.bands.map((row) => row.map((words) => [words]));
  if (bands.length) part("bands").querySelector(".scroll").append(figuresTable(lines.band_titles, bands, 0));
  part("affected").hidden = !line.affected;
  part("affected").querySelector("p").append(line.affected);
  if (line.impacts.length) part("affected").querySelector(".scroll").append(figuresTable(lines.impact_titles, line.impacts));
  const serviceName = periods.map(({ services }) => services.at(-1).name).find((name) => name !== "Today");
  part("directions").append(...line.directions.map((direction) => departuresByHour(direction, serviceName)));
  part("trips").append(...line.directions.map(timesAtMainStops));
  fillProfile(part, line, size);
  return part;
}

function showLine(number) {
  const article = document.querySelector("#line-page article");
  for (const plot of article.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  lineMenu.value = number;
  const part = fillPage(article, lines.pages[number], ON_SCREEN);
  for (const name of ["slice", "pattern", "profile"]) part(name).id = name;
}

// The number of the page that the address names, or -1 if it names none.
function addressedLine() {
  try {
    const fragment = decodeURIComponent(location.hash);
    return lines.pages.findIndex(({ id }) => fragment === `#line=${id}`);
  } catch {
    return -1; // A mistyped address may not decode.
  }
}

const PRINTED = {
  all: () => lines.pages,
  changed: () => lines.pages.filter(({ changes }) => changes),
  shown: () => [lines.pages[lineMenu.value]],
};

function preparePrint() {
  const box = document.getElementById("line-prints");
  box.replaceChildren();
  box.className = "measured";
  for (const line of PRINTED[printMenu.value]()) {
    const sheet = box.appendChild(element("article", { className: "line" }));
    fillPage(sheet, line, ON_PAPER);
    sheet.style.zoom = Math.max(Math.min(SHEET_HEIGHT / sheet.offsetHeight, 1), LEAST_ZOOM);
  }
  box.className = "";
}

fillMenu(lineMenu, lines.pages.map(({ name }, i) => [i, name]), 0);
// With an anchor for each address, the browser scrolls to a line's page and back by itself.
document.getElementById("line-page").prepend(...lines.pages.map(({ id }) => element("div", { id: `line=${id}` })));
lineMenu.addEventListener("change", () => {
  // Setting `location.hash` would take the keyboard's focus from the menu.
  history.pushState(null, "", addressOf(lines.pages[lineMenu.value].id));
  showLine(+lineMenu.value);
});
// The first line to show is the most crowded or, where nobody is refused, the fullest that changes.
const firstLine = highest(lines.pages.map((line) => Math.max(...timesOf(line).map(({ score }) => score)) + 10 * line.changes));
addEventListener("hashchange", () => {
  // The address of another section, such as the grid, leaves the line as it is.
  const number = location.hash ? addressedLine() : firstLine;
  if (number >= 0) showLine(number);
});
showLine(addressedLine() < 0 ? firstLine : addressedLine());
printMenu.value = ["all", "changed", "shown"].find((which) => PRINTED[which]().length && PRINTED[which]().length <= MOST_PRINTED);
addEventListener("beforeprint", preparePrint);
if (networkMap) {
  const { layout, map } = periods.find((period) => period.layout);
  networkMap.areas = JSON.parse(document.getElementById("areas").textContent);
  networkMap.show(layout, map, periods);
}
