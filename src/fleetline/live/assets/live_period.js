// What the live page shows of one period: its map, a line's loads, and its winners and losers.
"use strict";

let routes = { key: "", stations: [], lines: [] };
let networkMap;
const [periodMenu, lineMenu, patternMenu, fromMenu, toMenu] = ["period", "line", "pattern", "turn-from", "turn-to"].map(byId);
const patternsOf = (line) => routes.patterns[routes.lines.indexOf(line)];
const pickedPattern = () => patternsOf(lineMenu.value).find(({ id }) => id === patternMenu.value);
periodMenu.selectedIndex = Math.min(sessionStorage.period ?? 0, periodMenu.length - 1);

// Two stations of one name are told apart by a stop's id.
function stationLabels() {
  const served = routes.stations.filter(({ stops }) => stops.length);
  const uses = new Map();
  for (const { name } of served) uses.set(name, (uses.get(name) ?? 0) + 1);
  return new Map(served.map(({ name, stops }) => [uses.get(name) > 1 ? `${name} (${stops[0]})` : name, stops]));
}

function pickPeriod(number, line = lineMenu.value) {
  sessionStorage.period = periodMenu.selectedIndex = number;
  if (line !== lineMenu.value) sessionStorage.removeItem("pattern");
  sessionStorage.line = line;
  loadPeriod();
}

// One request is under way at a time, and another follows if anything has changed meanwhile.
let isLoading = false;
let isOutdated = false;
async function loadPeriod() {
  isOutdated = true;
  if (isLoading) return;
  isLoading = true;
  try {
    while (isOutdated) {
      isOutdated = false;
      showPeriod(await fetchJson("/period", { period: periodMenu.selectedIndex, routes: routes.key }));
    }
  } catch (error) {
    tellFault(error);
  }
  isLoading = false;
}

function showPeriod(data) {
  routes = data.routes ?? routes;
  byId("map-pane").hidden = !routes.layout;
  byId("loads-period").textContent = periodMenu.value && `, ${periodMenu.value}`;
  const lines = state.fields.lines.filter(({ id }) => routes.lines.includes(id));
  if (data.routes) {
    byId("stations").replaceChildren(...[...stationLabels().keys()].map((label) => new Option(label)));
    fillMenu(lineMenu, lines.map(({ id, name }) => [id, name]), "");
    showPeriodFields();
  }
  if (!("below" in data)) return;
  // The server made this markup from its templates, which escape users' text.
  byId("below").innerHTML = data.below;
  if (routes.layout) {
    networkMap ??= new NetworkMap({ onLine: (i) => pickLine(routes.lines[i]), onStation: offerStation, onPlace: (at) => drawAt({ lat: at.lat, lon: at.wrap().lng }, at) });
    networkMap.areas = data.areas ?? networkMap.areas;
    networkMap.show(routes.layout, data.map);
  }
  if (lineMenu.value && lineMenu.value === sessionStorage.line) return drawProfile();
  const cells = state.answer?.cells[periodMenu.selectedIndex];
  const worst = cells?.reduce((a, b) => ((b.unserved.value - a.unserved.value || b.peak_load.value - a.peak_load.value) > 0 ? b : a));
  if (routes.lines.includes(sessionStorage.line)) pickLine(sessionStorage.line, sessionStorage.pattern);
  else if (worst) pickLine(worst.line);
}

function showPeriodFields() {
  const { closed, lines } = state.fields;
  const stations = [...stationLabels()].filter(([, stops]) => stops.some((stop) => closed.includes(stop)));
  byId("closed").replaceChildren(...stations.map(([label, value]) => {
    const onclick = () => sendEdit(byId("close").elements[0], { key: "reopen", value });
    return element("button", { type: "button", className: "button", onclick }, `Reopen ${label}`);
  }));
  const line = lines.find(({ id }) => id === lineMenu.value);
  if (!line) return;
  Object.assign(byId("line-fields").dataset, { line: line.id, period: periodMenu.value });
  const values = { ...line.cells[periodMenu.selectedIndex], vehicles: figuresOf(line.id, periodMenu.selectedIndex)?.vehicles.value };
  for (const control of byId("line-fields").querySelectorAll("[data-key]")) fill(control, values[control.dataset.key]);
}

function pickLine(line, pattern = figuresOf(line, periodMenu.selectedIndex)?.pattern) {
  const patterns = patternsOf(line);
  if (!patterns) {
    // It does not run in this period, so turn to the first in which it does.
    const period = state.fields.lines.find(({ id }) => id === line)?.cells.findIndex(({ exists }) => exists);
    if (period >= 0 && period !== periodMenu.selectedIndex) pickPeriod(period, line);
    return;
  }
  sessionStorage.line = lineMenu.value = line;
  if (!drawing.tool) routeLine.value = line;
  const label = ({ id, stops }) => [id, `${stops[0][1]} to ${stops.at(-1)[1]}, ${stops.length} stops`];
  fillMenu(patternMenu, patterns.map(label), (patterns.find(({ id }) => id === pattern) ?? patterns[0]).id);
  sessionStorage.pattern = patternMenu.value;
  const { stops } = pickedPattern();
  fillMenu(fromMenu, stops, stops[0][0]);
  fillMenu(toMenu, stops, stops.at(-1)[0]);
  for (const control of byId("line-fields").querySelectorAll("[data-key]")) showFault(control, "");
  showPeriodFields();
  drawProfile();
}

let profilesAsked = 0;
async function drawProfile() {
  const asked = ++profilesAsked;
  if (!state.answer) return;
  const query = { period: periodMenu.selectedIndex, line: lineMenu.value, pattern: patternMenu.value };
  const names = pickedPattern().stops.map(([, name]) => name);
  // A newer edit may have taken the line away, and then brings its own profile.
  const chart = await fetchJson("/profile", query).catch(() => null);
  if (!chart || asked !== profilesAsked) return;
  tickStops(chart, names, byId("profile"));
  Plotly.react(byId("profile"), chart.data, { ...chart.layout, height: 400 }, STILL);
}

function offerStation(station, latlng) {
  const { id, name, stops } = routes.stations[station];
  if (drawAt({ stops: stops.length ? stops : [id] }, latlng)) return;
  if (!stops.length) return;
  const isClosed = stops.some((stop) => state.fields.closed.includes(stop));
  const onclick = async ({ target }) => {
    if (await sendEdit(target, { key: isClosed ? "reopen" : "close", value: stops })) networkMap.map.closePopup();
  };
  const button = element("button", { type: "button", className: "button", onclick }, isClosed ? "Reopen this stop" : "Close this stop");
  networkMap.map.openPopup(element("div", { className: "field" }, element("strong", {}, name), button), latlng);
}

periodMenu.addEventListener("change", () => pickPeriod(periodMenu.selectedIndex));
lineMenu.addEventListener("change", () => pickLine(lineMenu.value));
patternMenu.addEventListener("change", () => pickLine(lineMenu.value, patternMenu.value));
byId("short-turn").addEventListener("submit", (event) => {
  event.preventDefault();
  sendEdit(event.target.querySelector("button"), { key: "short_turn", line: lineMenu.value, value: [fromMenu.value, toMenu.value] });
});
byId("close").addEventListener("submit", async (event) => {
  event.preventDefault();
  const [input] = event.target.elements;
  const name = input.value.trim();
  if (!name) return showFault(input, "Type a stop's name.");
  if (await sendEdit(input, { key: "close", value: stationLabels().get(name) ?? [name] })) input.value = "";
});
