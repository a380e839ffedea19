// The live page. The server holds the state; this draws it, and sends what the planner does.
"use strict";

const DOWNLOADS = ["report", "workbook", "feed"];
let state = { version: -1 };
let writing = null; // the download that is under way, and when it started

const tellFault = (error) => (byId("fault").textContent = error.message);

// Whatever a button does, it does after every edit that was made before it.
const editsSent = () => lastClick.done.then(() => lastPost);

function showFields() {
  for (const control of document.querySelectorAll(".study [data-key]")) fill(control, state.fields[control.dataset.key]);
  showGrid(state.fields.lines);
  showBands();
  showPeriodFields();
  showRouteFields(state.fields);
  showMoves(state.moves);
  byId("uncounted").textContent = state.fields.uncounted.join(" ");
}

function showAnswer({ top, warnings }) {
  // The server made this markup from its templates, which escape users' text.
  byId("top").innerHTML = top;
  const [title, list] = byId("warnings").children;
  byId("warnings").hidden = !warnings.length;
  title.textContent = `${warnings.length} ${warnings.length === 1 ? "note" : "notes"} on the data and the model`;
  list.replaceChildren(...warnings.map((warning) => element("li", {}, warning)));
}

function showStatus() {
  const { job, answer } = state;
  const isLong = Boolean(job) && job.kind !== "evaluate";
  const isRough = Boolean(answer) && !answer.settled;
  const evaluating = isRough ? "Rough" : answer ? "Settled. Following passengers" : "Working";
  const doing = { plan: "Planning", simulate: "Following passengers", evaluate: evaluating }[job?.kind];
  byId("status").textContent = doing ? `${doing}… ${job.message}` : answer?.settled ? "Settled." : "";
  byId("status").className = isRough ? "rough" : "";
  document.body.classList.toggle("stale", !answer);
  document.body.classList.toggle("uncounted", !state.meter);
  byId("writing").hidden = !writing;
  if (writing) {
    const seconds = Math.round((Date.now() - writing.since) / 1000);
    byId("writing").lastElementChild.textContent = `${state.download || `Preparing the ${writing.kind}`}, ${seconds} s`;
  }
  const enabled = { plan: !isLong, stop: isLong, undo: state.undo, redo: state.redo, reset: state.reset, simulate: !isLong && answer?.settled };
  for (const id of DOWNLOADS) enabled[id] = !writing;
  if (byId("suggest")) enabled.suggest = enabled.simulate;
  for (const [id, on] of Object.entries(enabled)) byId(id).disabled = !on;
}

// News without a version is only of progress.
function show(news) {
  state = { ...state, ...news };
  if ("version" in news) {
    showFields();
    if (state.meter) {
      showHours(state.meter);
      showVehicles(state.meter);
    }
    if (state.answer) showAnswer(state.answer);
    if (state.answer || !state.job) loadPeriod();
    byId("note").textContent = state.note;
    byId("fault").textContent = state.fault;
  }
  showStatus();
}

async function follow() {
  for (;;) {
    try {
      show(await fetchJson("/state", { after: state.version }));
    } catch (error) {
      tellFault(error);
      document.body.classList.add("stale", "uncounted");
      state.version = -1;
      await new Promise((resume) => setTimeout(resume, 2000));
    }
  }
}

async function download({ target }) {
  writing = { kind: target.id, since: Date.now() };
  showStatus();
  try {
    await editsSent();
    const response = await call(`/${target.id}`, { method: "POST" });
    const [, download] = response.headers.get("Content-Disposition").match(/"(.+)"/);
    const href = URL.createObjectURL(await response.blob());
    element("a", { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    tellFault(error);
  }
  writing = null;
  showStatus();
}

for (const id of DOWNLOADS) byId(id).addEventListener("click", download);
for (const id of ["plan", "simulate", "stop", "undo", "redo", "reset", "save", "suggest"]) {
  byId(id)?.addEventListener("click", async () => {
    clearFaults();
    await editsSent();
    post(`/${id}`).catch(tellFault);
  });
}
// What the keyboard moves to must not lie under the meter.
const dashboard = document.querySelector(".dashboard");
new ResizeObserver(() => document.documentElement.style.setProperty("--dashboard", `${dashboard.offsetHeight || byId("hours").offsetHeight}px`)).observe(document.body);
follow();
