// The table of lines. Its rows stay in place, so that the keyboard's focus does too.
"use strict";

const rows = new Map();
const LABELS = { vehicles: "Vehicles on", headway_min: "Headway of", vehicle_type: "Vehicle type of", locked: "Lock", cut: "Cut" };
const percent = (share) => (Number.isNaN(share) ? "–" : `${+(100 * share).toFixed(1)}%`);

function newRow({ id, name, colour }) {
  const row = byId("row").content.firstElementChild.cloneNode(true);
  row.dataset.line = id;
  row.querySelector(".swatch").style.background = colour;
  Object.assign(row.querySelector("a"), { textContent: name, onclick: () => pickLine(id) });
  for (const control of row.querySelectorAll("[data-key]")) control.ariaLabel = `${LABELS[control.dataset.key]} ${name}`;
  // One that was added goes where it will be seen.
  byId("lines").tBodies[0][byId("lines").dataset.filled ? "prepend" : "append"](row);
  return row;
}

function showLines(lines) {
  const names = new Map(lines.map(({ id, name }) => [id, name]));
  for (const [id, row] of rows) {
    if (names.get(id) !== row.querySelector("a").textContent && rows.delete(id)) row.remove();
  }
  for (const line of lines) {
    if (!rows.has(line.id)) rows.set(line.id, newRow(line));
    const row = rows.get(line.id);
    row.className = line.cut ? "edited cut" : line.edited ? "edited" : "";
    for (const control of row.querySelectorAll("[data-key]")) {
      const { key } = control.dataset;
      // On a feed, a line's vehicles are known only once its trips are blocked, so they come with the answer.
      if (key !== "vehicles" || line.vehicles !== null) fill(control, key === "locked" ? line.locked || line.fixed : line[key]);
      control.disabled = (line.cut && key !== "cut") || (line.fixed && key === "locked");
      control.parentElement.dataset.value = line[key] ?? "";
    }
  }
  byId("lines").dataset.filled = "yes";
  byId("finder").hidden = lines.length <= 15;
}

function isOver(line, key, standard) {
  if (key === "over_limit") return standard !== null && line.over_limit > standard + 1e-9;
  // Where loads vary, a line refuses some boardings even if its mean trip is under the limit.
  if (key === "peak_load" && line.load_cv) return line.peak_load > line.limit + 1e-6;
  return line.unserved >= 0.5;
}

function showLineFigures(figures, lines, standard) {
  const before = (today, now, text) => (today === null || text(today) === text(now ?? NaN) ? "" : `${text(today)} → `);
  figures.forEach((own, i) => {
    const row = rows.get(own.line);
    const now = { vehicles: lines[i].vehicles ?? own.vehicles, headway_min: lines[i].headway_min };
    for (const key of ["vehicles", "headway_min"]) {
      row.querySelector(`[data-key=${key}]`).previousSibling.textContent = before(own[`today_${key}`], now[key], (n) => +n.toFixed(1));
    }
    if (lines[i].vehicles === null) {
      const control = row.querySelector("[data-key=vehicles]");
      fill(control, (control.parentElement.dataset.value = own.vehicles));
    }
    for (const cell of row.querySelectorAll("[data-figure]")) {
      const key = cell.dataset.figure;
      const text = key === "over_limit" ? percent : whole;
      cell.dataset.value = own[key] ?? "";
      cell.replaceChildren(
        element("span", { className: "was" }, before(own[`today_${key}`], own[key], text)),
        element("span", { className: isOver(own, key, standard) ? "over" : "" }, text(own[key] ?? NaN)),
      );
    }
  });
}

byId("find").addEventListener("input", ({ target }) => {
  const wanted = target.value.toLowerCase();
  for (const [id, row] of rows) row.hidden = !`${id} ${row.cells[0].textContent}`.toLowerCase().includes(wanted);
});
