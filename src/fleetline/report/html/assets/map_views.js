// The map's views. Each turns figures into lanes or strokes on links and dots on stations.
"use strict";

const MAP_COLOURS = { grey: "#b4c0ca", sky: "#56b4e9", blue: "#0072b2", orange: "#e69f00", red: "#8c2d04", green: "#009e73", purple: "#8e5bd9" };
const FULLNESS = [
  [50, MAP_COLOURS.grey, "under half the limit"],
  [85, MAP_COLOURS.sky, "50 to 85%"],
  [100, MAP_COLOURS.blue, "85 to 100%"],
  [125, MAP_COLOURS.orange, "100 to 125%"],
  [Infinity, MAP_COLOURS.red, "over 125%"],
];

const largest = (values) => values.reduce((a, b) => Math.max(a, Math.abs(b)), 1);
const runningLinks = (service) => [...service.percent.keys()].filter((link) => service.percent[link] >= 0);
const backdrop = (service) => runningLinks(service).map((link) => ({ link, colour: MAP_COLOURS.grey, share: 0 }));

// Areas follow people. A smaller dot lies on top of a larger one.
function dotsOf(values, most, colour, least = 0.5) {
  return [...values.entries()].filter(([, n]) => n >= least).map(([station, n]) => ({ station, colour, radius: 3 + 13 * Math.sqrt(n / most) }));
}

// Writes a number of people as the report's text does, where a half rounds to the even number.
function peopleText(number) {
  if (number > 1e-6 && number <= 0.5) return "under 1";
  return whole(number % 2 === 0.5 ? number - 0.5 : number);
}

function leftBehindTitle({ left_behind, loads_vary }) {
  if (left_behind.is_followed) return "People left behind, followed through the timetable";
  return loads_vary ? "Boardings expected to be refused" : "Boardings refused, by mean loads";
}

// One service's count by station and in total. Today has none if only the result was followed.
const leftBehindIn = ({ left_behind, services }, service) => left_behind[service === services.at(-1) ? "now" : "today"];

// The first four are numbered as the figures' `changes` are.
const SERVICE_CHANGES = [
  [MAP_COLOURS.grey, "as today"],
  [MAP_COLOURS.blue, "more service"],
  [MAP_COLOURS.orange, "less service"],
  [MAP_COLOURS.purple, "more at some times, less at others"],
  [MAP_COLOURS.green, "new"],
  [MAP_COLOURS.red, "withdrawn"],
];
const [STRIPE_NEW, STRIPE_WITHDRAWN] = [4, 5];

// Each stripe's number among `SERVICE_CHANGES`, or -1 if it runs neither today nor afterwards.
function stripeChanges({ stripes }, { services, changes }) {
  const [today, now] = [services[0].departures, services.at(-1).departures];
  return stripes.line.map((line, i) => {
    if (today[i] && now[i]) return changes[line];
    if (today[i]) return STRIPE_WITHDRAWN;
    return now[i] ? STRIPE_NEW : -1;
  });
}

// A lane is a `line` in a `colour` along some `links`, and lies beside the others on a shared street.
// A stroke lies on its link. Its `share` sets its width, and a higher `rank` is drawn later.
const MAP_VIEWS = {
  "Service change": {
    compares: true,
    draw({ layout, figures }) {
      const changes = stripeChanges(layout, figures);
      const lanes = new Map();
      changes.forEach((change, i) => {
        if (change < 0) return;
        // All that stays as it is makes one lane.
        const line = change ? layout.stripes.line[i] : undefined;
        const key = `${line} ${change}`;
        if (!lanes.has(key)) lanes.set(key, { line, change, colour: SERVICE_CHANGES[change][0], isFaint: !change, links: [] });
        lanes.get(key).links.push(layout.stripes.link[i]);
      });
      const keys = SERVICE_CHANGES.filter((_, change) => changes.includes(change));
      const dots = layout.closed.map((station) => ({ station, colour: "#1b2733", radius: 7 }));
      if (dots.length) keys.push(["#1b2733", "closed stop"]);
      const note = keys.length > 1 || !changes.includes(0) ? "" : "No line changes its route or how often it runs.";
      return { lanes: [...lanes.values()].sort((a, b) => a.change - b.change || a.line - b.line), dots, keys, note };
    },
  },
  Lines: {
    draw({ layout, service }) {
      const lanes = layout.lines.map(({ colour }, line) => ({ line, colour, links: [] }));
      service.departures.forEach((n, i) => n && lanes[layout.stripes.line[i]].links.push(layout.stripes.link[i]));
      // Names find less room on the map than numbers do, so a few are listed too.
      const named = layout.lines.filter(({ number }, line) => number.length > LONGEST_NUMBER && lanes[line].links.length);
      return { lanes, keys: named.length > 12 ? [] : named.map(({ colour, name }) => [colour, name]), note: "" };
    },
  },
  Load: {
    draw({ figures, service }) {
      const most = largest(figures.services.flatMap((each) => each.passengers));
      const strokes = runningLinks(service).map((link) => {
        const rank = FULLNESS.findIndex(([upTo]) => service.percent[link] <= upTo);
        return { link, rank, colour: FULLNESS[rank][1], share: service.passengers[link] / most };
      });
      const trip = figures.loads_vary ? ", on its mean trip. Fuller trips may pass the limit" : "";
      return { strokes, keys: FULLNESS.map(([, ...key]) => key), note: `The fullest line at its fullest time${trip}. Width shows passengers.` };
    },
  },
  "Passenger change": {
    compares: true,
    draw({ figures }) {
      const [today, now] = figures.services;
      const changes = now.passengers.map((n, link) => n - today.passengers[link]);
      // Against a part of the busiest link too, or a change of nothing much would look large.
      const most = Math.max(largest(changes), largest(today.passengers) / 10);
      const strokes = [...changes.entries()].filter(([, n]) => Math.abs(n) > most / 100).map(([link, n]) => (
        { link, rank: 1, colour: n > 0 ? MAP_COLOURS.blue : MAP_COLOURS.orange, share: Math.abs(n) / most }
      ));
      const keys = [[MAP_COLOURS.blue, "more passengers"], [MAP_COLOURS.orange, "fewer"], [MAP_COLOURS.grey, "about the same"]];
      const people = changes.some(Boolean) ? Math.floor(largest(changes)) : 0;
      return { strokes: [...backdrop(now), ...strokes], keys, note: `The largest change is ${whole(people)} passengers, both ways together.` };
    },
  },
  "Left behind": {
    draw({ layout, figures, service }) {
      const count = leftBehindIn(figures, service);
      if (!count) return { strokes: backdrop(service), note: "Today's passengers were not followed." };
      const most = largest(figures.services.flatMap((each) => leftBehindIn(figures, each)?.stations ?? []));
      const dots = dotsOf(count.stations, most, MAP_COLOURS.red, 0.05);
      // The text rounds expected figures to tenths first.
      const total = figures.loads_vary ? +count.total.toFixed(1) : count.total;
      const placed = count.stations.filter((_, station) => layout.where[station]);
      const elsewhere = count.total - placed.reduce((a, b) => a + b, 0);
      const notes = [];
      if (dots.length) notes.push(`The most at one stop is ${peopleText(count.stations.reduce((a, b) => Math.max(a, b)))}.`);
      if (elsewhere > 0.5) notes.push(`The total includes ${peopleText(elsewhere)} at stops that are not on the map.`);
      const keys = [[MAP_COLOURS.red, `${leftBehindTitle(figures)}: ${peopleText(total)} in all.`]];
      return { strokes: backdrop(service), dots, keys, note: notes.join(" ") };
    },
  },
  "Winners and losers": {
    compares: true,
    draw({ figures }) {
      const { winners = [], losers = [], lost_paths: lost = [] } = figures;
      const most = largest([...winners, ...losers]);
      const kinds = [[winners, MAP_COLOURS.blue, "journeys better off"], [losers, MAP_COLOURS.orange, "worse off"], [lost, MAP_COLOURS.red, "with no path left"]];
      const dots = kinds.flatMap(([values, colour]) => dotsOf(values, most, colour));
      return { strokes: backdrop(figures.services.at(-1)), dots, keys: kinds.map(([, ...key]) => key), note: "By where they set out. Area shows journeys." };
    },
  },
  ...AREA_VIEWS,
};
