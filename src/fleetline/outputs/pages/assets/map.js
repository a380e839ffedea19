// The network drawn from its stops' coordinates, with no tiles.
"use strict";

// Fuller segments are wider as well as warmer, and are drawn on top.
const BANDS = [
  { upTo: 0.5, name: "under 50% of the limit", color: "#b4c0ca", width: 1.5 },
  { upTo: 0.85, name: "50 to 85%", color: "#56b4e9", width: 2.2 },
  { upTo: 1.0, name: "85 to 100%", color: "#0072b2", width: 2.8 },
  { upTo: 1.25, name: "100 to 125%", color: "#e69f00", width: 4 },
  { upTo: Infinity, name: "over 125%", color: "#8c2d04", width: 5 },
];

// For each pair of stops, the fullest pattern and slice between them.
function fullestLinks(period, service) {
  const links = new Map();
  period.patterns.forEach(({ line, start, stops }, pattern) => {
    for (let i = 0; i + 1 < stops.length; i++) {
      const [from, to] = stops.slice(i, i + 2);
      if (!period.where[from] || !period.where[to]) continue;
      const key = from < to ? `${from} ${to}` : `${to} ${from}`;
      service.load.forEach((loads, slice) => {
        const ratio = loads[start + i] / 10 / service.limit[line];
        if (!(links.get(key)?.ratio >= ratio)) links.set(key, { from, to, line, pattern, slice, ratio });
      });
    }
  });
  return [...links.values()];
}

function bandTraces(period, links) {
  const thinning = links.length > 2000 ? 0.65 : 1;
  // Plotly finds what is under the pointer by vertices, so a long segment needs several.
  const fractions = links.length > 500 ? [0, 0.5, 1] : [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1];
  const traces = BANDS.map(({ name, color, width }) => ({
    name, mode: "lines", line: { color, width: width * thinning }, hoverinfo: "text",
    x: [null], y: [null], text: [null], customdata: [null],
  }));
  for (const link of links) {
    const trace = traces[BANDS.findIndex((band) => link.ratio <= band.upTo)];
    const [a, b] = [period.where[link.from], period.where[link.to]];
    const text = [
      `Line ${period.lines[link.line].id}: ${Math.round(100 * link.ratio)}% of the limit`,
      `${period.stops[link.from]} to ${period.stops[link.to]}`,
      period.slices[link.slice],
    ].map(asText).join("<br>");
    for (const t of [...fractions, null]) {
      trace.x.push(t === null ? null : a[0] + t * (b[0] - a[0]));
      trace.y.push(t === null ? null : a[1] + t * (b[1] - a[1]));
      trace.text.push(text);
      trace.customdata.push(link);
    }
  }
  return traces;
}

// With no base map, the names of the termini tell the reader where they are.
function terminusTrace(period, room) {
  const ends = period.patterns.flatMap(({ stops }) => [stops[0], stops.at(-1)]);
  const byName = new Map(ends.filter((s) => period.where[s]).map((s) => [period.stops[s], period.where[s]]));
  const shown = byName.size <= room ? [...byName] : [];
  return {
    mode: "markers+text", textposition: "top center", showlegend: false, hoverinfo: "skip",
    marker: { color: "white", size: 7, line: { color: "#1b2733", width: 1.5 } }, textfont: { size: 11 },
    x: shown.map(([, at]) => at[0]), y: shown.map(([, at]) => at[1]), text: shown.map(([name]) => asText(name)),
  };
}

function drawMap(box, period, service) {
  const latitude = period.where.find(Boolean)?.[1] ?? 0;
  const layout = {
    height: Math.min(640, Math.max(420, box.clientWidth)),
    margin: { l: 0, r: 0, t: 0, b: 28 },
    font: period.profile.layout.font,
    legend: { orientation: "h", x: 0, y: 0, yanchor: "top", itemclick: false, itemdoubleclick: false },
    xaxis: { visible: false },
    yaxis: { visible: false, scaleanchor: "x", scaleratio: 1 / Math.cos((latitude * Math.PI) / 180) },
    dragmode: "pan",
    hovermode: "closest",
    uirevision: "keep the view across the switch",
  };
  const config = {
    responsive: true, scrollZoom: true, displaylogo: false, displayModeBar: true,
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "autoScale2d"]],
  };
  const traces = [...bandTraces(period, fullestLinks(period, service)), terminusTrace(period, box.clientWidth / 45)];
  return Plotly.react(box, traces, layout, config);
}
