// The time-distance diagram of one line and direction.
"use strict";

{
  const { services, data, layout } = JSON.parse(document.getElementById("diagram-data").textContent);
  const box = document.getElementById("diagram");
  const [serviceMenu, lineMenu, wayMenu] = ["service", "line", "way"].map((id) => document.getElementById(`diagram-${id}`));
  const lines = () => services[serviceMenu.value].lines;
  const line = () => lines().find(({ id }) => id === lineMenu.value);
  // As text, since Plotly would read a number in the browser's time zone.
  const moment = (seconds) => new Date(1000 * seconds).toISOString().slice(0, 19);

  function* ridesAlong(way) {
    for (const trip of line().trips) {
      const [[arrival, departure], at] = [line().kinds[trip.kind], way.at[trip.kind]];
      for (const [i, load] of trip.load.entries()) {
        const call = trip.first + i;
        if (at[call] < 0 || at[call + 1] < 0) continue;
        const times = [arrival[call], departure[call], arrival[call + 1]].map((s) => moment(trip.start + s));
        yield { times, from: at[call], to: at[call + 1], load, limit: trip.limit, refused: trip.refused[i] ?? 0 };
      }
    }
  }

  function draw() {
    const way = line().ways[wayMenu.value];
    const traces = data.map((trace) => ({ ...structuredClone(trace), x: [], y: [], text: [] }));
    const [marks, people] = [traces.at(-1), []];
    for (const { times, from, to, load, limit, refused } of ridesAlong(way)) {
      const where = `${asText(way.stops[from])}, ${times[1].slice(11, 16)}`;
      const trace = traces.find(({ meta }) => load < meta * limit);
      trace.x.push(...times, null);
      trace.y.push(way.along[from], way.along[from], way.along[to], null);
      trace.text.push(...Array(4).fill(`${where}: ${load} on board, of ${limit}`));
      if (!refused) continue;
      marks.x.push(times[1]);
      marks.y.push(way.along[from]);
      marks.text.push(`${where}: ${refused.toLocaleString("en")} refused`);
      people.push(refused);
    }
    const most = people.reduce((a, b) => Math.max(a, b), 0);
    marks.marker.size = people.map((n) => 5 + 13 * Math.sqrt(n / most));
    const axes = structuredClone(layout);
    const ticked = [];
    for (const [i, along] of way.along.entries()) {
      if (!i || along - way.along[ticked.at(-1)] > way.along.at(-1) / 36) ticked.push(i);
    }
    axes.yaxis.tickvals = ticked.map((i) => way.along[i]);
    axes.yaxis.ticktext = ticked.map((i) => asText(shortened(way.stops[i], box.clientWidth < 600 ? 12 : 26)));
    Plotly.react(box, traces, axes, STILL);
  }

  // The way with the most refusals, or else the most passengers.
  function showLine() {
    const { ways } = line();
    const scores = ways.map((way) => [...ridesAlong(way)].reduce((sum, r) => sum + 1e9 * r.refused + r.load, 0));
    const labels = ways.map(({ title }, i) => [i, title]);
    fillMenu(wayMenu, labels, scores.indexOf(Math.max(...scores)));
    draw();
  }

  function showService() {
    const ids = lines().map(({ id }) => id);
    fillMenu(lineMenu, ids.map((id) => [id, lineName(id)]), ids.includes(lineMenu.value) ? lineMenu.value : ids[0]);
    if (ids.length) showLine();
  }

  fillMenu(serviceMenu, services.map(({ name }, i) => [i, name]), services.length - 1);
  serviceMenu.addEventListener("change", showService);
  lineMenu.addEventListener("change", showLine);
  wayMenu.addEventListener("change", draw);
  showService();
}
