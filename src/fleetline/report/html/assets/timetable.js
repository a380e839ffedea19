// One direction's timetable: its departures hour by hour, and its times at the main stops.
"use strict";

const [KEPT, WITHDRAWN, ADDED] = [0, 1, 2];
const DAY_MIN = 1440;

const twoDigits = (number) => String(number).padStart(2, "0");
const onTheClock = (minute) => (minute < 0 ? minute + DAY_MIN : minute);
const clock = (minute) => `${twoDigits(Math.floor(onTheClock(minute) / 60))}:${twoDigits(onTheClock(minute) % 60)}`;
const marked = (state, ...words) => element(["span", "del", "ins"][state], {}, ...words);

function departuresByHour(direction, serviceName) {
  const { title, ends, runs, trips } = direction;
  const letter = (pair) => (pair > 26 ? `(${pair})` : String.fromCharCode(96 + pair));
  const changes = trips.some(([, state]) => state !== KEPT);
  const columns = changes ? [["Today", ADDED], [serviceName, WITHDRAWN]] : [["Minutes past", null]];
  const inOrder = [...trips].sort(([a], [b]) => a - b);
  const minutes = (hour, without) => inOrder
    .filter(([start, state]) => Math.floor(start / 60) === hour && state !== without)
    .flatMap(([start, state, run]) => {
      const [pair] = runs[run];
      return [marked(state, clock(start).slice(-2), ...(pair ? [element("sup", {}, letter(pair))] : [])), " "];
    });
  const hours = [...new Set(inOrder.map(([start]) => Math.floor(start / 60)))];
  const rows = hours.map((hour) => element("tr", {},
    element("th", { scope: "row" }, clock(60 * hour).slice(0, -3)),
    ...columns.map(([, without]) => element("td", { className: "text" }, ...minutes(hour, without)))));
  const titles = element("tr", {}, element("th", {}, "Hour"), ...columns.map(([name]) => element("th", { className: "text" }, name)));
  const notes = ends.slice(1).map((termini, i) => `${letter(i + 1)}: ${termini.join(" to ")}`);
  if (!direction.is_exact) notes.push("The feed promises only the headway of some trips, and not their times.");
  return element("div", {},
    element("h5", {}, title),
    element("table", { className: "departures" }, element("thead", {}, titles), element("tbody", {}, ...rows)),
    element("small", {}, notes.join(" · ")));
}

// The rows are made only once the fold is opened, since a busy line has hundreds.
function timesAtMainStops(direction) {
  const { title, stops, ends, runs, trips } = direction;
  const fold = element("details", {}, element("summary", {}, `Times at the main stops: ${title}`));
  const row = ([start, state, run]) => {
    const [pair, ...offsets] = runs[run];
    const times = offsets.map((offset) => element("td", {}, offset === null ? "" : marked(state, clock(start + offset))));
    return element("tr", {}, ...times, element("td", { className: "text" }, ends[pair][1]));
  };
  fold.addEventListener("toggle", () => {
    const titles = element("tr", {}, ...stops.map((stop) => element("th", {}, stop)), element("th", { className: "text" }, "To"));
    const table = element("table", {}, element("thead", {}, titles), element("tbody", {}, ...trips.map(row)));
    fold.append(element("div", { className: "scroll tall" }, table));
  }, { once: true });
  return fold;
}
