// Calls to the local server, and faults shown beside the field that caused them.
"use strict";

const byId = (id) => document.getElementById(id);
const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);
const GONE = "Fleetline does not answer. If its port is forwarded, check the connection. If it was ended, start it again and open the new address.";

const QUERY = new URLSearchParams(location.search);
for (const tab of document.querySelectorAll(".days a")) {
  tab.href = `?${new URLSearchParams({ token: QUERY.get("token"), day: tab.dataset.day })}`;
}

async function call(path, options = {}) {
  const headers = { Authorization: `Bearer ${QUERY.get("token")}` };
  const url = new URL(path, location);
  if (QUERY.has("day")) url.searchParams.set("day", QUERY.get("day"));
  const response = await fetch(url, { headers, ...options }).catch(() => Promise.reject(new Error(GONE)));
  if (!response.ok) throw new Error(await response.text());
  return response;
}

const fetchJson = async (path, query = {}) => (await call(`${path}?${new URLSearchParams(query)}`)).json();

// One after another, so that they reach the server in the order in which they were made.
let lastPost = Promise.resolve();
function post(path, body) {
  const posted = lastPost.then(() => call(path, { method: "POST", body: body && JSON.stringify(body) }));
  lastPost = posted.catch(() => {});
  return posted;
}

function showFault(control, message) {
  const field = control.closest(".field");
  field.querySelector(".fault")?.remove();
  control.setAttribute("aria-invalid", Boolean(message));
  if (message) field.append(element("span", { className: "fault", role: "alert" }, message));
}

function clearFaults() {
  for (const control of document.querySelectorAll('[aria-invalid="true"]')) showFault(control, "");
}

// Says whether the edit was taken.
async function sendEdit(control, edit) {
  showFault(control, "");
  const { version } = state;
  control.dataset.sending = +(control.dataset.sending ?? 0) + 1;
  try {
    await post("/edit", edit);
    return true;
  } catch (error) {
    if (control.type === "checkbox") control.checked = !control.checked;
    showFault(control, error.message);
    return false;
  } finally {
    control.dataset.sending -= 1;
    // The state that this edit brings may have come first, and passed the control by.
    if (state.version > version) showFields();
  }
}

// A control is for the line, the period or the new stop that the elements around it name.
function sendField(control) {
  delete control.dataset.typing;
  const value = control.type === "checkbox" ? control.checked : control.value.trim();
  const [line, period, stop] = ["line", "period", "stop"].map((name) => control.closest(`[data-${name}]`)?.dataset[name] || null);
  return sendEdit(control, { key: control.dataset.key, line, period, stop, value });
}

const tenths = (number) => +number.toFixed(1);

// What someone is typing, has just sent or has yet to correct is left alone.
function fill(control, value) {
  if (+control.dataset.sending) return;
  if (control.type === "checkbox") control.checked = value;
  else if (!control.dataset.typing && control.getAttribute("aria-invalid") !== "true") {
    const text = typeof value === "number" ? String(tenths(value)) : (value ?? "");
    if (control.value !== text) control.value = text;
  }
}

addEventListener("input", ({ target }) => target.inputMode && (target.dataset.typing = "yes"));
// The browser reports no change if today's headway is typed over itself, but that too locks a cell.
const sendIfRetyped = (control) => control.dataset?.typing && control.dataset.key === "headway_min" && sendField(control);
addEventListener("keyup", ({ key, target }) => key === "Enter" && sendIfRetyped(target));
addEventListener("focusout", ({ target }) => {
  sendIfRetyped(target);
  delete target.dataset?.typing;
});
addEventListener("change", ({ target }) => target.dataset.key && sendField(target));
