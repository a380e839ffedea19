// The service grid. Its rows stay in place, so that the keyboard's focus does too.
"use strict";

const ROWS_AT_ONCE = 25;
const rows = new Map();
const LABELS = { vehicles: "Vehicles on", headway_min: "Headway of", first: "First trip of", last: "Last trip of", locked: "Lock", cut: "Cut" };
const lineField = (row, key) => row.querySelector(`[data-column=${key}] input`);
const figuresOf = (line, period) => state.answer?.cells[period].find((cell) => cell.line === line);

function newRow({ id, name, colour }) {
  const row = fromTemplate("row");
  row.dataset.line = id;
  row.querySelector(".swatch").style.background = colour;
  // A long name may break after a slash.
  const parts = name.split("/").flatMap((part, i) => (i ? ["/", element("wbr"), part] : [part]));
  Object.assign(row.querySelector("a"), { onclick: () => pickLine(id) }).append(...parts);
  Object.assign(row.querySelector(".open") ?? {}, { ariaLabel: `Bands of ${name}`, onclick: () => toggleBands(id) });
  for (const control of row.querySelectorAll("[data-key]")) {
    const period = control.closest("[data-period]")?.dataset.period;
    control.setAttribute("aria-label", `${LABELS[control.dataset.key]} ${name}${period ? `, ${period}` : ""}`);
  }
  return row;
}

function showGrid(lines) {
  const body = byId("lines").tBodies[0];
  const names = new Map(lines.map(({ id, name }) => [id, name]));
  for (const [id, row] of rows) {
    if (names.get(id) !== row.querySelector("a").textContent && rows.delete(id)) row.remove();
  }
  lines.forEach((line, i) => {
    if (!rows.has(line.id)) rows.set(line.id, body.insertBefore(newRow(line), body.querySelectorAll(":scope > [data-line]")[i] ?? null));
    const row = rows.get(line.id);
    row.querySelectorAll(".service").forEach((box, period) => showService(box, line, period));
    const cells = line.cells.filter(({ exists }) => exists);
    showTicked(lineField(row, "cut"), cells.map(({ cut }) => cut));
    showTicked(lineField(row, "locked"), cells.filter(({ runs }) => runs).map(({ locked, fixed }) => locked || fixed));
    row.classList.toggle("cut", !cells.some(({ runs }) => runs));
    if (state.answer) showTotals(row, line);
  });
  byId("finder").hidden = lines.length <= ROWS_AT_ONCE;
  byId("crowded-key").hidden = !body.querySelector(".crowded");
  fitGrid();
}

// A grid that does not fit beside the answers takes the page's whole width, below them.
function fitGrid() {
  const box = byId("lines").parentElement;
  if (box.scrollWidth > box.clientWidth) box.closest(".desk").classList.add("wide");
}

// The grid's top may be scrolled under the meter, and its headings then stop just below that.
addEventListener("scroll", () => {
  const box = byId("lines").parentElement;
  const hidden = byId("hours").getBoundingClientRect().bottom + 6 - box.getBoundingClientRect().top;
  box.style.setProperty("--hidden", `${Math.max(hidden, 0)}px`);
});
addEventListener("resize", () => {
  document.querySelector(".desk").classList.remove("wide");
  fitGrid();
});

// A row's box stands for all of its cells.
function showTicked(box, ticks) {
  if (!box) return;
  fill(box, ticks.length > 0 && ticks.every(Boolean));
  box.indeterminate = ticks.includes(true) && ticks.includes(false);
}

// The server words each cell as the report does. Until its answer comes, the last one stands.
function showService(box, { id, cells }, period) {
  const cell = cells[period];
  const [headway, lock] = box.querySelectorAll("input");
  if (state.answer) {
    box.shown = state.answer.lines[id]?.periods[period];
    box.classList.toggle("crowded", Boolean(figuresOf(id, period)?.unserved.mark));
  }
  const { now = "", today = "", mark = "" } = box.shown ?? {};
  // A field holds only a headway. Other words, such as a count of trips, stand behind it.
  // A headway that was just given stands in the field until the answer says what runs.
  const minutes = (!state.answer && cell.headway_min) || (cell.runs && Number(now));
  fill(headway, minutes || "");
  headway.placeholder = minutes ? "" : cell.runs ? now : "–";
  // Words such as "15, then 60" need the room that today's figure has beside the field.
  box.classList.toggle("wordy", [now, today].some((words) => /then| to /.test(words)));
  // Trips with no single headway step from their mean one.
  box.dataset.mean = cell.mean_headway_min ?? "";
  headway.title = !minutes && cell.mean_headway_min ? `No single headway; every ${tenths(cell.mean_headway_min)} minutes on average` : "";
  fill(lock, cell.locked || cell.fixed);
  lock.disabled = cell.fixed;
  box.querySelector(".was").textContent = today;
  for (const trend of ["more", "less"]) box.classList.toggle(trend, mark === trend);
  box.classList.toggle("idle", !cell.runs);
}

function showTotals(row, line) {
  const cells = { ...figuresOf(line.id, 0), ...state.answer.lines[line.id] };
  for (const box of row.querySelectorAll("[data-total], [data-figure]")) {
    const { now, today, mark } = cells[box.dataset.total ?? box.dataset.figure];
    box.replaceChildren(element("span", { className: "was" }, today), element("span", { className: mark }, now));
  }
  for (const key of ["vehicles", "first", "last"]) {
    const control = lineField(row, key);
    if (!control) continue;
    // A feed's line shows its whole day's. Tables have no trips, but only the time that was given.
    const [ofDay, todays] = [line.span?.[key], line.todays_span?.[key]];
    const { now = "–", today = "", value } = ofDay ? { now: ofDay, today: todays === ofDay ? "" : todays } : (cells[key] ?? {});
    fill(control, value ?? (now === "–" ? line[key] : now));
    control.previousSibling.textContent = today;
  }
}

// Move a cell to the next longer (1) or shorter (-1) headway of the menu.
function step(box, way) {
  const control = box.querySelector("input");
  const menu = state.fields.steps[box.cellIndex - 1];
  const now = +control.value || tenths(+box.dataset.mean || Infinity);
  const next = way > 0 ? menu.find((headway) => tenths(headway) > now) : menu.filter((headway) => tenths(headway) < now).pop();
  if (next === undefined) return;
  control.value = next;
  control.dispatchEvent(new Event("change", { bubbles: true }));
}

byId("lines").addEventListener("click", ({ target }) => target.dataset.step && step(target.closest("td"), +target.dataset.step));
byId("lines").addEventListener("keydown", (event) => {
  const way = { ArrowUp: 1, ArrowDown: -1 }[event.key];
  if (!way || event.target.dataset.key !== "headway_min") return;
  event.preventDefault();
  step(event.target.closest("td"), way);
});
// The map and the loads turn to the cell that is being edited.
byId("lines").addEventListener("change", ({ target }) => {
  const box = target.closest(".service");
  if (box && target.dataset.key === "headway_min") pickPeriod(box.cellIndex - 1, box.parentElement.dataset.line);
});
byId("find").addEventListener("input", ({ target }) => {
  const wanted = target.value.toLowerCase();
  for (const [id, row] of rows) row.hidden = !`${id} ${row.cells[0].textContent}`.toLowerCase().includes(wanted);
});
