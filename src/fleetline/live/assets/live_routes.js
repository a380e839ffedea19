// Changing routes on the map. Each click is one edit, and the stop finder makes the same by keyboard.
"use strict";

const [routeLine, finder] = ["route-line", "route-stop"].map(byId);
const HINTS = {
  extend: "Click the stops or the empty places that the line runs on to, in order.",
  divert: "Click a stop or a place to take it in, or one of the line's stops to leave it out.",
  cut_back: "Click the stop where the line is to turn. Its shorter end goes.",
  draw: "Click the new line's stops, or empty places, in order.",
};
const DOUBLE_CLICK_MS = 400;
let drawing = {}; // the tool; a new line's first click; and the line that further clicks go on with
const firstStop = L.circleMarker([0, 0], { radius: 6, color: "#1b2733", interactive: false });

function pickTool(tool) {
  drawing = { tool };
  firstStop.remove();
  for (const button of byId("tools").children) button.setAttribute("aria-pressed", button.value === tool);
  byId("route-hint").textContent = HINTS[tool] ?? "Pick a line, and what to do to its route.";
  byId("route-finder").hidden = !tool;
  showFault(finder, "");
  document.body.classList.toggle("drawing", Boolean(tool));
  networkMap?.map.doubleClickZoom[tool ? "disable" : "enable"]();
}

// Clicks are taken one after another, since each builds on the route that the last one left.
let lastClick = { done: Promise.resolve() };
function drawAt(click, latlng) {
  if (!drawing.tool) return false;
  const [text, time] = [JSON.stringify(click), Date.now()];
  if (text === lastClick.text && time - lastClick.time < DOUBLE_CLICK_MS) return true;
  if (latlng) networkMap.holdStill();
  const made = drawing;
  lastClick = { text, time, done: lastClick.done.then(() => sendClick(made, click, latlng)) };
  return true;
}

async function sendClick(made, click, latlng) {
  if (made.tool === "draw" && !made.first) {
    made.first = click;
    if (latlng) firstStop.setLatLng(latlng).addTo(networkMap.map);
    return;
  }
  const key = made.line ? "extend_on" : made.tool;
  const clicks = key === "draw" ? [made.first, click] : [click];
  const lines = state.fields.lines.map(({ id }) => id);
  if (!(await sendEdit(finder, { key, line: made.line ?? routeLine.value, clicks }))) {
    if (key === "draw") made.first = undefined;
    return;
  }
  finder.value = "";
  firstStop.remove();
  if (key === "extend") made.line = routeLine.value;
  if (key !== "draw") return;
  made.line = (await fetchJson("/state")).fields.lines.find(({ id }) => !lines.includes(id)).id;
  sessionStorage.line = made.line;
  if (rows.has(made.line)) routeLine.value = made.line;
}

// Rows stay in place, so that the keyboard's focus does too.
function showRouteFields({ lines, new_stops }) {
  const wanted = drawing.line ?? routeLine.value;
  if (routeLine.textContent !== lines.map(({ name }) => name).join("")) {
    fillMenu(routeLine, lines.map(({ id, name }) => [id, name]), (lines.find(({ id }) => id === wanted) ?? lines[0]).id);
  }
  // Undo may have taken away the line that was being drawn.
  if (drawing.tool === "draw" && drawing.isShown && !lines.some(({ id }) => id === drawing.line)) pickTool("draw");
  drawing.isShown = lines.some(({ id }) => id === drawing.line);
  const list = byId("new-stops");
  for (const row of [...list.children]) if (!new_stops.some(({ id }) => id === row.dataset.stop)) row.remove();
  for (const stop of new_stops) {
    const row = [...list.children].find(({ dataset }) => dataset.stop === stop.id) ?? list.appendChild(fromTemplate("new-stop"));
    row.dataset.stop = stop.id;
    for (const control of row.querySelectorAll("input")) fill(control, stop[control.dataset.key]);
    row.querySelector("[data-key=journeys]").ariaLabel = `Journeys at ${stop.stop_name ?? stop.id}`;
  }
}

byId("tools").addEventListener("click", ({ target }) => target.value && pickTool(target.value === drawing.tool ? undefined : target.value));
routeLine.addEventListener("change", () => {
  pickTool(drawing.tool);
  pickLine(routeLine.value);
});
byId("route-finder").addEventListener("submit", (event) => {
  event.preventDefault();
  const text = finder.value.trim();
  if (!text) return showFault(finder, "Type a stop's name, or a latitude and a longitude.");
  const [, lat, lon] = text.match(/^(-?\d+\.\d+)[,\s]+(-?\d+\.\d+)$/) ?? [];
  drawAt(lat ? { lat: +lat, lon: +lon } : { stops: stationLabels().get(text) ?? [text] });
  if (drawing.tool === "draw" && !drawing.first) finder.value = "";
});
addEventListener("keydown", ({ key }) => key === "Escape" && drawing.tool && pickTool());
pickTool();
