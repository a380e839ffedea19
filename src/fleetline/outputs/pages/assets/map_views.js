// The map's views. Each turns figures into strokes on links and dots on stations, and has a legend.
"use strict";

const MAP_COLOURS = { grey: "#b4c0ca", sky: "#56b4e9", blue: "#0072b2", orange: "#e69f00", red: "#8c2d04" };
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
function dotsOf(values, most, colour) {
  return [...values.entries()].filter(([, n]) => n > 0).map(([station, n]) => ({ station, colour, radius: 3 + 13 * Math.sqrt(n / most) }));
}

// A stroke's `share` sets its width, and a higher `rank` is drawn later.
const MAP_VIEWS = {
  Lines: {
    draw({ layout, figures, service }) {
      const most = largest(figures.services.flatMap((own) => own.passengers));
      const [strokes, inside] = [[], new Map()];
      // Lines that share a link lie one inside another, each adding its passengers to the width.
      service.stripes.forEach((passengers, i) => {
        const link = layout.stripes.link[i];
        if (passengers < 0 || link >= layout.ways.length) return;
        const [count, sum] = inside.get(link) ?? [0, 0];
        inside.set(link, [count + 1, sum + passengers]);
        strokes.push({ link, colour: layout.stripes.colour[i], share: (sum + passengers) / most + 0.1 * Math.min(count, 4), rank: -count });
      });
      // An outline, since a pale colour would not show on white.
      for (const [link, [count, sum]] of inside) {
        strokes.push({ link, colour: "#7b8794", share: sum / most + 0.1 * Math.min(count, 5), rank: -Infinity });
      }
      return { strokes, note: "Each line has its colour, and is wider where more passengers ride." };
    },
  },
  Load: {
    draw({ figures, service }) {
      const most = largest(figures.services.flatMap((own) => own.passengers));
      const strokes = runningLinks(service).map((link) => {
        const rank = FULLNESS.findIndex(([upTo]) => service.percent[link] <= upTo);
        return { link, rank, colour: FULLNESS[rank][1], share: service.passengers[link] / most };
      });
      const trip = figures.loads_vary ? ", on its mean trip. Fuller trips may pass the limit" : "";
      return { strokes, keys: FULLNESS.map(([, ...key]) => key), note: `The fullest line at its fullest time${trip}. Width shows passengers.` };
    },
  },
  "Change from today": {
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
      return { strokes: [...backdrop(now), ...strokes], keys, note: `The largest change is ${whole(Math.floor(largest(changes) - !changes.some(Boolean)))} passengers, both ways together.` };
    },
  },
  "Left behind": {
    draw({ figures, service }) {
      const dots = dotsOf(service.unserved, largest(figures.services.flatMap((own) => own.unserved)), MAP_COLOURS.red);
      const none = figures.loads_vary ? "Under one is expected at every stop." : "No stop has any.";
      const note = dots.length ? `The most at one stop is ${whole(largest(service.unserved))}.` : none;
      const key = figures.loads_vary ? "boardings expected to be refused" : "boardings refused";
      return { strokes: backdrop(service), dots, keys: [[MAP_COLOURS.red, key]], note };
    },
  },
  "Winners and losers": {
    compares: true,
    draw({ figures }) {
      const { winners = [], losers = [], lost_paths: lost = [] } = figures;
      const most = largest([...winners, ...losers]);
      const kinds = [[winners, MAP_COLOURS.blue, "trips better off"], [losers, MAP_COLOURS.orange, "worse off"], [lost, MAP_COLOURS.red, "with no path left"]];
      const dots = kinds.flatMap(([values, colour]) => dotsOf(values, most, colour));
      return { strokes: backdrop(figures.services.at(-1)), dots, keys: kinds.map(([, ...key]) => key), note: "By where they set out. Area shows trips." };
    },
  },
};
