// The report's controls, and its load profile. Modelled loads arrive as whole tenths.
"use strict";

const periods = JSON.parse(document.getElementById("data").textContent);
const [periodMenu, lineMenu, patternMenu, sliceMenu, profileBox] =
  ["period", "line", "pattern", "slice", "profile"].map((id) => document.getElementById(id));
const networkMap = document.getElementById("map") && new NetworkMap({
  onLine(line) {
    showLine(line);
    document.getElementById("loads").scrollIntoView();
  },
});
const period = () => periods[periodMenu.selectedIndex];

function along(values, pattern) {
  return values.slice(pattern.start, pattern.start + pattern.stops.length - 1).map((n) => n / 10);
}

// Where a reader should look first: the most refusals left, then the most today, then the fullest.
function worst(isCandidate) {
  const { patterns, services, slices } = period();
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  let best;
  patterns.forEach((own, pattern) => {
    if (!isCandidate(own)) return;
    slices.forEach((_, slice) => {
      const [today, latest] = [services[0], services.at(-1)];
      const score =
        1e12 * sum(along(latest.refused[slice], own)) +
        1e3 * sum(along(today.refused[slice], own)) +
        Math.max(...along(latest.load[slice], own)) / latest.limit[own.line];
      if (!best || score > best.score) best = { pattern, slice, score };
    });
  });
  return best;
}

function show({ pattern, slice }) {
  const { patterns, stops } = period();
  const line = patterns[pattern].line;
  const own = [...patterns.entries()].filter(([, p]) => p.line === line);
  const label = (p) => `${stops[p.stops[0]]} to ${stops[p.stops.at(-1)]}, ${p.stops.length} stops`;
  lineMenu.value = line;
  sliceMenu.value = slice;
  fillMenu(patternMenu, own.map(([i, p]) => [i, label(p)]), pattern);
  drawProfile();
}

function showLine(line) {
  show(worst((pattern) => pattern.line === line));
}

// The band of the counted trips, unless too few were counted all along the pattern.
function countedBars(counted, { start, stops }) {
  const [low, high] = counted.map((edge) => edge[sliceMenu.value].slice(start, start + stops.length - 1));
  if (low.every((load) => load === null)) return null;
  return { base: low, y: low.map((load, i) => (load === null ? null : high[i] - load)), customdata: high };
}

function drawProfile() {
  const { patterns, services, stops, profile, observed, counted } = period();
  const pattern = patterns[patternMenu.value];
  const [today, latest] = [services[0], services.at(-1)];
  const level = (values) => pattern.stops.map(() => values[pattern.line]);
  const series = { Limit: level(latest.limit), Capacity: level(latest.capacity) };
  if (today.limit[pattern.line] !== latest.limit[pattern.line]) series["Limit today"] = level(today.limit);
  for (const service of services) {
    for (const key of ["load", "refused"]) {
      series[`${service.name} ${key}`] = [...along(service[key][sliceMenu.value], pattern), 0];
    }
    for (const [edge, factor] of Object.entries(service.band[pattern.line])) {
      series[`${service.name} ${edge}`] = series[`${service.name} load`].map((load) => load * factor);
    }
  }
  const counts = pattern.stops.slice(1).map((_, i) => observed[pattern.start + i] ?? null);
  if (counts.some((n) => n !== null)) series.Observed = counts;
  const bars = counted && countedBars(counted, pattern);
  if (bars) series.Counted = bars.y;
  const x = pattern.stops.map((stop, i) => `${i + 1} ${asText(stops[stop])}`);
  const traces = profile.data.filter((t) => t.meta in series).map((t) => ({ ...t, x, y: series[t.meta] }));
  if (bars) Object.assign(traces.find((t) => t.meta === "Counted"), bars);
  const layout = structuredClone(profile.layout);
  tickStops({ data: traces, layout }, pattern.stops.map((stop) => stops[stop]), profileBox);
  Plotly.react(profileBox, traces, layout, STILL);
}

function showPeriod() {
  for (const section of document.querySelectorAll("[data-period]")) {
    section.hidden = +section.dataset.period !== periodMenu.selectedIndex;
  }
  const { lines, slices, layout, map } = period();
  fillMenu(lineMenu, [...lines.entries()]);
  fillMenu(sliceMenu, [...slices.entries()]);
  show(worst(() => true));
  drawCharts();
  if (layout) networkMap.show(layout, map);
}

periodMenu.addEventListener("change", showPeriod);
lineMenu.addEventListener("change", () => showLine(+lineMenu.value));
for (const menu of [patternMenu, sliceMenu]) menu.addEventListener("change", drawProfile);
for (const link of document.querySelectorAll("a[data-line]")) {
  link.addEventListener("click", () => showLine(+link.dataset.line));
}
showPeriod();
