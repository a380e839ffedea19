// A line's load profile, from a period's data. Modelled loads arrive as whole tenths.
"use strict";

function along(values, pattern) {
  return values.slice(pattern.start, pattern.start + pattern.stops.length - 1).map((n) => n / 10);
}

// How much a profile deserves a look: by the refusals left, then those today, then its fullness.
function notability({ services }, pattern, slice) {
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const [today, latest] = [services[0], services.at(-1)];
  const fullness = (service) => Math.max(...along(service.load[slice], pattern)) / service.limit[pattern.line];
  return (
    1e12 * sum(along(latest.refused[slice], pattern)) +
    1e3 * sum(along(today.refused[slice], pattern)) +
    (fullness(latest) || fullness(today))
  );
}

// The band of the counted trips, unless too few were counted all along the pattern.
function countedBars(counted, { start, stops }, slice) {
  const [low, high] = counted.map((edge) => edge[slice].slice(start, start + stops.length - 1));
  if (low.every((load) => load === null)) return null;
  return { base: low, y: low.map((load, i) => (load === null ? null : high[i] - load)), customdata: high };
}

function drawProfile(box, { services, stops, profile, observed, counted }, pattern, slice, size) {
  const [today, latest] = [services[0], services.at(-1)];
  const level = (values) => pattern.stops.map(() => values[pattern.line]);
  const series = { Limit: level(latest.limit) };
  if (latest.capacity[pattern.line] !== latest.limit[pattern.line]) series.Capacity = level(latest.capacity);
  if (today.limit[pattern.line] !== latest.limit[pattern.line]) series["Limit today"] = level(today.limit);
  const refuses = services.some((service) => along(service.refused[slice], pattern).some(Boolean));
  for (const service of services) {
    for (const key of refuses ? ["load", "refused"] : ["load"]) {
      series[`${service.name} ${key}`] = [...along(service[key][slice], pattern), 0];
    }
    for (const [edge, factor] of Object.entries(service.band[pattern.line])) {
      series[`${service.name} ${edge}`] = series[`${service.name} load`].map((load) => load * factor);
    }
  }
  const counts = pattern.stops.slice(1).map((_, i) => observed[pattern.start + i] ?? null);
  if (counts.some((n) => n !== null)) series.Observed = counts;
  const bars = counted && countedBars(counted, pattern, slice);
  if (bars) series.Counted = bars.y;
  const x = pattern.stops.map((stop, i) => `${i + 1} ${asText(stops[stop])}`);
  const traces = profile.data.filter((t) => t.meta in series).map((t) => ({ ...t, x, y: series[t.meta] }));
  if (bars) Object.assign(traces.find((t) => t.meta === "Counted"), bars);
  const layout = Object.assign(structuredClone(profile.layout), size);
  tickStops({ data: traces, layout }, pattern.stops.map((stop) => stops[stop]), { clientWidth: size.width ?? box.clientWidth });
  delete layout.xaxis.title;
  if (!refuses) {
    // An empty panel of refusals would only take the room of the loads.
    delete layout.yaxis2;
    layout.yaxis.domain = [0, 1];
    layout.xaxis.anchor = "y";
  }
  Plotly.react(box, traces, layout, size.width ? { staticPlot: true } : STILL);
}
