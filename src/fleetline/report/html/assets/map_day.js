// Merge the maps of a day's periods. Each period numbers its own stations, links and lines.
"use strict";

const stationKey = ({ names, where }, station) => `${names[station]} ${where[station]}`;

// Gives each key a number when it first comes.
function numbering() {
  const numbers = new Map();
  return (key) => numbers.get(key) ?? numbers.set(key, numbers.size).get(key);
}

// `periods` are pairs of a layout and its figures, and so is the result.
function wholeDay(periods) {
  const [stationOf, linkOf, lineOf, stripeOf] = [numbering(), numbering(), numbering(), numbering()];
  const layout = { ...periods[0][0], names: [], where: [], termini: [], closed: [], ends: [], ways: [], lines: [], stripes: { link: [], line: [] } };
  const names = periods.map(([, { services }]) => services.map(({ name }) => name)).reduce((a, b) => (b.length > a.length ? b : a));
  const services = names.map((name) => ({ name, passengers: [], percent: [], fullest: [], departures: [], boardings: [] }));
  const figures = { services, changes: [], loads_vary: periods.some(([, each]) => each.loads_vary) };
  figures.left_behind = { is_followed: periods[0][1].left_behind.is_followed };
  const add = (sums, numbers, values) => numbers.forEach((number, i) => (sums[number] = (sums[number] ?? 0) + (values?.[i] ?? 0)));

  for (const [part, partFigures] of periods) {
    const stations = part.names.map((_, i) => stationOf(stationKey(part, i)));
    const links = part.ends.map((ends) => linkOf(ends.map((end) => stations[end]).sort().join()));
    const lines = part.lines.map(({ id }) => lineOf(id));
    const stripes = part.stripes.link.map((link, i) => stripeOf(`${links[link]} ${lines[part.stripes.line[i]]}`));
    stations.forEach((station, i) => {
      layout.names[station] = part.names[i];
      layout.where[station] = part.where[i];
    });
    links.forEach((link, i) => {
      layout.ends[link] ??= part.ends[i].map((end) => stations[end]);
      layout.ways[link] ??= part.ways[i];
    });
    lines.forEach((line, i) => {
      layout.lines[line] ??= part.lines[i];
      figures.changes[line] |= partFigures.changes[i];
    });
    stripes.forEach((stripe, i) => {
      layout.stripes.link[stripe] = links[part.stripes.link[i]];
      layout.stripes.line[stripe] = lines[part.stripes.line[i]];
    });
    for (const key of ["termini", "closed"]) layout[key].push(...part[key].map((station) => stations[station]));
    layout.unplaced = Math.max(layout.unplaced, part.unplaced);

    services.forEach((sums, i) => {
      // A period that nothing changes has one service, which is both today's and the new one.
      const service = partFigures.services.at(i ? -1 : 0);
      add(sums.passengers, links, service.passengers);
      add(sums.departures, stripes, service.departures);
      add(sums.boardings, stations, service.boardings);
      links.forEach((link, j) => {
        if (sums.percent[link] >= service.percent[j]) return;
        sums.percent[link] = service.percent[j];
        sums.fullest[link] = lines[service.fullest[j]];
      });
    });
    for (const key of ["today", "now"].filter((key) => partFigures.left_behind[key])) {
      const sums = (figures.left_behind[key] ??= { stations: [], total: 0 });
      add(sums.stations, stations, partFigures.left_behind[key].stations);
      sums.total += partFigures.left_behind[key].total;
    }
    if (periods.some(([, each]) => each.winners)) {
      for (const key of ["winners", "losers", "lost_paths"]) add((figures[key] ??= []), stations, partFigures[key]);
    }
  }
  return [layout, figures];
}
