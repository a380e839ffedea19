// The bands of the line that is open in the grid, and the moves that planning suggests.
"use strict";

const BAND_FIELDS = ["from", "to", "headway", "shift"];
const bandsRow = fromTemplate("bands");
const bandsBody = bandsRow.querySelector("tbody");
let openLine;

function toggleBands(line) {
  openLine = line === openLine ? undefined : line;
  bandsBody.replaceChildren();
  showBands();
}

// Rows stay in place, so that the keyboard's focus does too. The last one is for a new band.
function showBands() {
  for (const [id, row] of rows) {
    const button = row.querySelector(".open");
    if (!button) continue;
    button.ariaExpanded = id === openLine;
    button.disabled = !state.fields.lines.find((line) => line.id === id).span;
  }
  const row = rows.get(openLine);
  if (!row) return bandsRow.remove();
  if (row.nextElementSibling !== bandsRow) row.after(bandsRow);
  bandsRow.cells[0].colSpan = row.cells.length;
  if (!state.answer) return;
  const bands = [...(state.answer.bands[openLine] ?? []), {}];
  while (bandsBody.rows.length > bands.length) bandsBody.lastElementChild.remove();
  bands.forEach((band, i) => {
    const shown = bandsBody.rows[i] ?? bandsBody.appendChild(fromTemplate("band"));
    if (shown.dataset.unsent && shown.band.from === band.from) return;
    shown.band = band;
    shown.querySelectorAll("input").forEach((control, k) => fill(control, band[BAND_FIELDS[k]]));
    shown.querySelector("[name=headway]").placeholder = band.trips && !band.headway ? `${band.trips} ${band.trips === 1 ? "trip" : "trips"}` : "";
    shown.querySelector("button").hidden = !band.is_own;
  });
}

async function sendBand(row, key) {
  const controls = [...row.querySelectorAll("input")];
  const value = controls.map((control) => control.value.trim());
  const [from, to, headway, shift] = value;
  row.dataset.unsent = "yes";
  if (key === "band" && !(from && to && (headway || shift))) return; // It is still being typed.
  const replaces = row.band.is_own ? [row.band.from, row.band.to] : null;
  if (!(await sendEdit(row.querySelector("button"), { key, line: openLine, value, replaces }))) return;
  delete row.dataset.unsent;
  for (const control of controls) if (control !== document.activeElement) delete control.dataset.typing;
  showBands();
}

bandsBody.addEventListener("change", ({ target }) => {
  delete target.dataset.typing;
  sendBand(target.closest("tr"), "band");
});
bandsBody.addEventListener("click", ({ target }) => target.matches("button") && sendBand(target.closest("tr"), "drop_band"));

function showMoves(moves) {
  const list = byId("moves");
  if (!list || list.shown === JSON.stringify(moves)) return;
  list.shown = JSON.stringify(moves);
  const hadFocus = list.contains(document.activeElement);
  list.replaceChildren(...moves.map(({ number, words, hours, minutes }) => {
    const onclick = () => post(`/move/${number}`).catch(tellFault);
    const button = element("button", { type: "button", className: "button", ariaLabel: `Apply: ${words}`, onclick }, "Apply");
    return element("li", {}, button, element("span", {}, words, element("small", {}, `${hours} hours · ${minutes} passenger-minutes`)));
  }));
  if (hadFocus) (list.querySelector("button") ?? byId("suggest")).focus();
}
