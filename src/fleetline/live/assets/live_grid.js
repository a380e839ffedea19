// The service grid. Its rows stay in place, so that the keyboard's focus does too.
"use strict";

const ROWS_AT_ONCE = 25;
const rows = new Map();
const LABELS = { vehicles: "Vehicles on", headway_min: "Headway of", first: "First trip of", last: "Last trip of", locked: "Lock", cut: "Cut" };
const asPercent = (share) => `${tenths(100 * share)}%`;
const asHours = (hours) => (hours < 100 ? String(tenths(hours)) : whole(hours));
const lineField = (row, key) => row.querySelector(`[data-column=${key}] input`);
const figuresOf = (line, period) => state.answer?.cells[period].find((cell) => cell.line === line);

function newRow({ id, name, colour }) {
  const row = byId("row").content.firstElementChild.cloneNode(true);
  row.dataset.line = id;
  row.querySelector(".swatch").style.background = colour;
  // A long name may break after a slash.
  const parts = name.split("/").flatMap((part, i) => (i ? ["/", element("wbr"), part] : [part]));
  Object.assign(row.querySelector("a"), { onclick: () => pickLine(id) }).append(...parts);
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
    if (!rows.has(line.id)) rows.set(line.id, body.insertBefore(newRow(line), body.rows[i] ?? null));
    const row = rows.get(line.id);
    row.querySelectorAll(".service").forEach((box, period) => showService(box, line.cells[period], figuresOf(line.id, period)));
    const cells = line.cells.filter(({ exists }) => exists);
    showTicked(lineField(row, "cut"), cells.map(({ cut }) => cut));
    showTicked(lineField(row, "locked"), cells.filter(({ runs }) => runs).map(({ locked, fixed }) => locked || fixed));
    row.classList.toggle("cut", !cells.some(({ runs }) => runs));
    if (state.answer) showTotals(row, line);
  });
  byId("finder").hidden = lines.length <= ROWS_AT_ONCE;
  byId("lines").parentElement.classList.toggle("long", lines.length > ROWS_AT_ONCE);
  byId("crowded-key").hidden = !body.querySelector(".crowded");
}

// A row's box stands for all of its cells.
function showTicked(box, ticks) {
  if (!box) return;
  fill(box, ticks.length > 0 && ticks.every(Boolean));
  box.indeterminate = ticks.includes(true) && ticks.includes(false);
}

function serviceText({ runs, headway_min }, departures) {
  if (!runs || departures === 0) return "–";
  if (headway_min) return String(tenths(headway_min));
  return departures ? `${whole(departures)} trip${Math.round(departures) === 1 ? "" : "s"}` : "";
}

function showService(box, cell, figures) {
  const [headway, lock] = box.querySelectorAll("input");
  // Trips are counted with the answer, so the last count stands until there is a new one.
  if (state.answer) box.figures = figures;
  const { departures, today_departures } = box.figures ?? {};
  const now = serviceText(cell, cell.headway_min && !figures ? undefined : departures);
  const today = serviceText(cell.today, today_departures);
  const hasHeadway = Number.isFinite(+now) && now !== "";
  fill(headway, hasHeadway ? now : "");
  headway.placeholder = hasHeadway ? "" : now;
  // Uneven trips step from their mean headway.
  box.dataset.mean = cell.mean_headway_min ?? "";
  headway.title = !hasHeadway && cell.mean_headway_min ? `Too few or too uneven for a headway; every ${tenths(cell.mean_headway_min)} minutes on average` : "";
  fill(lock, cell.locked || cell.fixed);
  lock.disabled = cell.fixed;
  const differs = Boolean(today && now) && today !== now;
  const isMore = +now && +today ? +now < +today : now !== "–" && (today === "–" || departures >= today_departures);
  box.querySelector(".was").textContent = differs ? today : "";
  box.classList.toggle("more", differs && isMore);
  box.classList.toggle("less", differs && !isMore);
  box.classList.toggle("idle", !cell.runs);
  box.classList.toggle("crowded", cell.runs && box.figures?.unserved >= 0.5);
}

function isOver(cell, key) {
  const standard = state.answer.max_over_limit;
  if (key === "over_limit") return standard !== null && cell.over_limit > standard + 1e-9;
  // Where loads vary, a line refuses some boardings even if its mean trip is under the limit.
  if (key === "peak_load" && cell.load_cv) return cell.peak_load > cell.limit + 1e-6;
  return cell.unserved >= 0.5;
}

function showTotals(row, line) {
  const totals = state.answer.lines.find((each) => each.line === line.id);
  const cell = figuresOf(line.id, 0);
  const show = (box, figures, key, format, isHigh = false) => {
    const [today, now] = [figures[`today_${key}`], figures[key]].map((value) => (value === null ? "–" : format(value)));
    const was = figures[`today_${key}`] === null || today === now ? "" : today;
    box.replaceChildren(element("span", { className: "was" }, was), element("span", { className: isHigh ? "over" : "" }, now));
  };
  for (const box of row.querySelectorAll("[data-total]")) {
    show(box, totals, box.dataset.total, box.dataset.total === "boardings" ? whole : asHours);
  }
  for (const box of row.querySelectorAll("[data-figure]")) {
    const key = box.dataset.figure;
    show(box, cell, key, key === "over_limit" ? asPercent : whole, isOver(cell, key));
  }
  const clock = (time) => time?.replace(/(:\d\d):\d\d$/, "$1") ?? null;
  const fields = {
    vehicles: [cell?.today_vehicles, cell?.vehicles],
    // Tables have no trips to show, but only the time that was given.
    first: [clock(totals.today_first), clock(totals.first) ?? line.first],
    last: [clock(totals.today_last), clock(totals.last) ?? line.last],
  };
  for (const [key, [today, now]] of Object.entries(fields)) {
    const control = lineField(row, key);
    if (!control) continue;
    fill(control, now);
    control.previousSibling.textContent = today === now ? "" : (today ?? "");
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
