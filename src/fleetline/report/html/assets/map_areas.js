// The map's views of where people live. Each colours the areas by one figure, or by its change.
"use strict";

const AREA_CHANGES = [
  [-0.25, "#8c2d04", "down by over a quarter"],
  [-0.02, "#e69f00", "down"],
  [0.02, "#d5dce2", "about the same"],
  [0.25, "#56b4e9", "up"],
  [Infinity, "#0072b2", "up by over a quarter"],
];
const AREA_LEVELS = ["#d5dce2", "#a6d4ee", "#56a4d9", "#0a5a94"];
const FREQUENT_KEYS = [["#d5dce2", "none"], ["#8c2d04", "lost"], ["#009e73", "gained"], ["#0072b2", "frequent"]];

// `values` has today's figures if there are any, and then the result's.
function shadesOf(values) {
  const [today, now] = [values[0], values.at(-1)];
  if (values.length > 1) {
    const growth = now.map((n, i) => (n === today[i] ? 0 : n / today[i] - 1));
    const colours = growth.map((by) => AREA_CHANGES.find(([upTo]) => by <= upTo)[1]);
    return { colours, keys: AREA_CHANGES.map(([, ...key]) => key) };
  }
  const step = largest(now) / AREA_LEVELS.length;
  const colours = now.map((n) => AREA_LEVELS[Math.max(Math.ceil(n / step - 1e-9) - 1, 0)]);
  return { colours, keys: AREA_LEVELS.map((colour, i) => [colour, `up to ${whole(step * (i + 1))}`]) };
}

// A polygon may be frequent in part, so it goes by which way its share moves.
function frequentShades(shares) {
  const [today, now] = [shares[0], shares.at(-1)];
  const kinds = now.map((share, i) => (share < today[i] ? 1 : share > today[i] ? 2 : share ? 3 : 0));
  return { colours: kinds.map((kind) => FREQUENT_KEYS[kind][0]), keys: FREQUENT_KEYS.filter((_, kind) => kinds.includes(kind)) };
}

function areaView(key, shades, about) {
  return {
    figure: key,
    draw({ figures, areas }) {
      const { colours, keys } = shades(areas[key]);
      const points = areas.rings.some(({ length }) => !length) ? " A dot's area shows residents." : "";
      return { strokes: backdrop(figures.services.at(-1)), areaColours: colours, keys, note: about + points };
    },
  };
}

const AREA_VIEWS = {
  "Trips near homes": areaView("trips", shadesOf, "Vehicle trips within a walk of each area, over all periods."),
  "Frequent service": areaView("frequent", frequentShades, "Areas within a walk of frequent service."),
  "Jobs in reach": areaView("jobs_reached", shadesOf, "Jobs in reach of each area, over all periods."),
};

function areaLayers(areas, colours, renderer) {
  const most = largest(areas.residents);
  return colours.map((fillColor, i) => {
    const style = { fillColor, fillOpacity: 0.7, color: "white", weight: 0.7, interactive: false, renderer };
    const radius = 2 + (areas.ids.length > 1000 ? 3 : 8) * Math.sqrt(areas.residents[i] / most);
    return areas.rings[i].length ? L.polygon(areas.rings[i], style) : L.circleMarker(areas.where[i], { radius, ...style });
  });
}

// A point lies in a polygon if a ray from it crosses the rings an odd number of times.
function isWithin({ lat, lng }, rings) {
  const crosses = ([y, x], [nextY, nextX]) => y > lat !== nextY > lat && lng < x + ((lat - y) * (nextX - x)) / (nextY - y);
  return rings.flatMap((ring) => ring.slice(1).filter((point, i) => crosses(ring[i], point))).length % 2 === 1;
}

// The rows of the tooltip for the area under the pointer, if there is one.
function aboutArea(areas, map, latlng) {
  const at = map.latLngToContainerPoint(latlng);
  const isNear = (i) => map.latLngToContainerPoint(areas.where[i]).distanceTo(at) < NEAR_PX;
  const area = areas.rings.findIndex((rings, i) => (rings.length ? isWithin(latlng, rings) : isNear(i)));
  if (area < 0) return [];
  const both = (values, factor = 1) => [...new Set(values.map((each) => whole(factor * each[area])))].join(" → ");
  const jobs = areas.jobs_reached ? [`Jobs in reach: ${both(areas.jobs_reached)}`] : [];
  const residents = areas.residents[area];
  return [areas.ids[area], `Residents: ${whole(residents)}`, `Near frequent service: ${both(areas.frequent, residents)}`, `Trips: ${both(areas.trips)}`, ...jobs];
}
