// The meter: hours against the budget, and vehicles against the fleet.
"use strict";

// The mark is where the limit is, or else where today's figure is.
function showGauge(id, { text, used, mark, against, isOver }) {
  const gauge = byId(id);
  const [, figure, words] = gauge.firstElementChild.children;
  const [bar, line] = gauge.querySelector(".bar").children;
  const share = (value) => `${(100 * value) / (1.1 * Math.max(used, mark ?? 0) || 1)}%`;
  figure.textContent = text;
  words.textContent = against.filter(Boolean).join(" · ");
  bar.style.width = share(used);
  line.style.left = share(mark ?? 0);
  line.hidden = mark === null;
  gauge.classList.toggle("exceeded", isOver);
}

function showHours({ hours, todays_hours, budget_hours, saved_hours, plan_hours, text }) {
  const isOver = budget_hours !== null && hours > budget_hours + 1e-6;
  const margin = text.margin_hours === "0" ? "at" : `${text.margin_hours} ${isOver ? "over" : "under"}`;
  const budget = budget_hours === null ? "no budget" : `${margin} the budget of ${text.budget_hours}`;
  const today = todays_hours === null ? "" : text.todays_hours === text.hours ? "as today" : `today ${text.todays_hours}`;
  showGauge("hours", { text: text.hours, used: hours, mark: budget_hours ?? todays_hours, against: [budget, today], isOver });
  // Where the budget is still exceeded, there is nothing to spend.
  byId("spend").hidden = !saved_hours || isOver;
  byId("spend").lastElementChild.textContent = `Plan may spend the ${text.saved_hours} hours saved`;
  byId("plan").title = plan_hours === null ? "Plan the unlocked cells" : `Plan the unlocked cells, within ${text.plan_hours} hours in all`;
}

function showVehicles({ vehicles, fixed_vehicles, fleet, fleet_period, over_fleet, todays_vehicles, text }) {
  const isOver = over_fleet > 0;
  const size = fleet === null ? "" : `${isOver ? `${whole(over_fleet)} over the ` : ""}fleet of ${text.fleet}${fleet_period ? ` in ${fleet_period}` : ""}`;
  const fixed = fixed_vehicles ? `${text.fixed_vehicles} on fixed lines outside it` : "";
  const today = todays_vehicles === null ? "" : todays_vehicles === vehicles ? "as today" : `today ${text.todays_vehicles}`;
  const mark = fleet === null || fleet_period ? todays_vehicles : fleet + fixed_vehicles;
  showGauge("vehicles", { text: text.vehicles, used: vehicles, mark, against: [size, fixed, today], isOver });
}
