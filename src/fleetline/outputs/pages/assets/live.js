// The live page. The server holds the state; this draws it, and sends what the planner does.
"use strict";

let state = { version: -1 };
let routes = { version: -1 };
let networkMap;
const [lineMenu, patternMenu, fromMenu, toMenu] = ["line", "pattern", "turn-from", "turn-to"].map(byId);
const lineNumber = () => state.fields.lines.findIndex(({ id }) => id === lineMenu.value);
const pickedPattern = () => routes.patterns[lineNumber()].find(({ id }) => id === patternMenu.value);

// Two stations of one name are told apart by a stop's id.
function stationLabels() {
  const served = routes.stations.filter(({ stops }) => stops.length);
  const uses = new Map();
  for (const { name } of served) uses.set(name, (uses.get(name) ?? 0) + 1);
  return new Map(served.map(({ name, stops }) => [uses.get(name) > 1 ? `${name} (${stops[0]})` : name, stops]));
}

function showRoutes() {
  byId("stations").replaceChildren(...[...stationLabels().keys()].map((label) => new Option(label)));
  byId("map-pane").hidden = !routes.layout;
  const { lines } = state.fields;
  fillMenu(lineMenu, lines.map(({ id, name }) => [id, name]), sessionStorage.line);
  if (lineMenu.value) pickLine(lineMenu.value, sessionStorage.pattern);
}

function pickLine(line, pattern = state.answer?.lines.find((own) => own.line === line).pattern) {
  sessionStorage.line = lineMenu.value = line;
  const patterns = routes.patterns[lineNumber()];
  const label = ({ id, stops }) => [id, `${stops[0][1]} to ${stops.at(-1)[1]}, ${stops.length} stops`];
  fillMenu(patternMenu, patterns.map(label), (patterns.find(({ id }) => id === pattern) ?? patterns[0]).id);
  sessionStorage.pattern = patternMenu.value;
  const { stops } = pickedPattern();
  fillMenu(fromMenu, stops, stops[0][0]);
  fillMenu(toMenu, stops, stops.at(-1)[0]);
  byId("line-limit").parentElement.dataset.line = line;
  showFault(byId("line-limit"), "");
  fill(byId("line-limit"), state.fields.lines[lineNumber()].limit);
  drawProfile();
}

let profilesAsked = 0;
async function drawProfile() {
  const asked = ++profilesAsked;
  if (!state.answer) return;
  // A newer edit may have taken the line away, and then brings its own profile.
  const chart = await fetchJson("/profile", { line: lineMenu.value, pattern: patternMenu.value }).catch(() => null);
  if (!chart || asked !== profilesAsked) return;
  tickStops(chart, pickedPattern().stops.map(([, name]) => name), byId("profile"));
  Plotly.react(byId("profile"), chart.data, { ...chart.layout, height: 400 }, STILL);
}

function showFields() {
  const { fields } = state;
  for (const control of byId("network").querySelectorAll("[data-key]")) fill(control, fields[control.dataset.key]);
  const closed = [...stationLabels()].filter(([, stops]) => stops.some((stop) => fields.closed.includes(stop)));
  byId("closed").replaceChildren(...closed.map(([label, value]) => {
    const onclick = () => sendEdit(byId("close").elements[0], { key: "reopen", value });
    return element("button", { type: "button", className: "button", onclick }, `Reopen ${label}`);
  }));
  showLines(fields.lines);
  if (lineMenu.value) fill(byId("line-limit"), fields.lines[lineNumber()].limit);
}

function showAnswer() {
  const { answer, fields } = state;
  // The server made this markup from its templates, which escape users' text.
  byId("top").innerHTML = answer.top;
  byId("below").innerHTML = answer.below;
  showLineFigures(answer.lines, fields.lines, answer.max_over_limit);
  if (routes.layout) {
    networkMap ??= new NetworkMap({ onLine: (i) => showLine(state.fields.lines[i].id), onStation: offerStation });
    networkMap.show(routes.layout, answer.map);
  }
  const worst = answer.lines.reduce((a, b) => ((b.unserved - a.unserved || b.peak_load - a.peak_load) > 0 ? b : a));
  if (lineMenu.value) drawProfile();
  else pickLine(worst.line);
}

function showLine(line) {
  pickLine(line);
  byId("loads").scrollIntoView({ block: "nearest" });
}

function offerStation(station, latlng) {
  const { name, stops } = routes.stations[station];
  if (!stops.length) return;
  const isClosed = stops.some((stop) => state.fields.closed.includes(stop));
  const onclick = async ({ target }) => {
    if (await sendEdit(target, { key: isClosed ? "reopen" : "close", value: stops })) networkMap.map.closePopup();
  };
  const button = element("button", { type: "button", className: "button", onclick }, isClosed ? "Reopen this stop" : "Close this stop");
  networkMap.map.openPopup(element("div", { className: "field" }, element("strong", {}, name), button), latlng);
}

function showStatus() {
  const { job, answer } = state;
  const isLong = Boolean(job) && job.kind !== "evaluate";
  const isRough = Boolean(answer) && !answer.settled;
  const doing = { plan: "Planning", simulate: "Following passengers", evaluate: isRough ? "Rough" : "Working" }[job?.kind];
  byId("status").textContent = doing ? `${doing}… ${job.message}` : answer?.settled ? "Settled." : "";
  byId("status").className = isRough ? "rough" : "";
  document.body.classList.toggle("stale", !answer);
  const enabled = { plan: !isLong, stop: isLong, undo: state.undo, redo: state.redo, reset: state.reset, simulate: !isLong && answer?.settled };
  for (const id of DOWNLOADS) enabled[id] = answer?.settled && !byId(id).ariaBusy;
  for (const [id, on] of Object.entries(enabled)) byId(id).disabled = !on;
}

async function show(next) {
  if (!("version" in next)) {
    state.job = next.job;
    return showStatus();
  }
  const newRoutes = next.routes === routes.version ? null : await fetchJson("/routes");
  if (newRoutes && newRoutes.version !== next.routes) return; // There is a newer state already.
  state = next;
  if (newRoutes) {
    routes = newRoutes;
    showRoutes();
  }
  showFields();
  if (state.answer) showAnswer();
  byId("note").textContent = state.note;
  byId("fault").textContent = state.fault;
  showStatus();
}

async function follow() {
  for (;;) {
    try {
      await show(await fetchJson("/state", { after: state.version }));
    } catch (error) {
      byId("fault").textContent = error.message;
      document.body.classList.add("stale");
      state.version = -1;
      await new Promise((resume) => setTimeout(resume, 2000));
    }
  }
}

const tellFault = (error) => (byId("fault").textContent = error.message);

async function download({ target }) {
  Object.assign(target, { ariaBusy: "true", disabled: true });
  byId("note").textContent = `Writing the ${target.id}…`;
  try {
    const response = await call(`/${target.id}`, { method: "POST" });
    const [, download] = response.headers.get("Content-Disposition").match(/"(.+)"/);
    const href = URL.createObjectURL(await response.blob());
    element("a", { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    tellFault(error);
  }
  target.ariaBusy = null;
  byId("note").textContent = "";
  showStatus();
}

const DOWNLOADS = ["report", "workbook", "feed"];
for (const id of DOWNLOADS) byId(id).addEventListener("click", download);
for (const id of ["plan", "simulate", "stop", "undo", "redo", "reset", "save"]) {
  byId(id).addEventListener("click", () => {
    clearFaults();
    post(`/${id}`).catch(tellFault);
  });
}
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
follow();
