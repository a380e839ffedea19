// The network on Leaflet. Strokes of one colour and width are one layer, so that a city pans freely.
"use strict";

const NEAR_PX = 9;
const MOST_NAMES = 40;
const CRAMPED_LINKS = 1500;
const MARGIN = 0.25; // Lanes are laid this share of the map beyond each edge, so a short pan needs no new ones.
const WHOLE_DAY = "whole day";

// Leaflet rounds points to whole pixels, which would make narrow lanes wobble.
const ExactPolyline = L.Polyline.extend({
  _projectLatlngs(ways, rings, bounds) {
    const origin = this._map.getPixelOrigin();
    for (const way of ways) rings.push(way.map((at) => this._map.project(at).subtract(origin)));
    for (const ring of rings) for (const point of ring) bounds.extend(point);
  },
});

class NetworkMap {
  view;
  areas; // Where people live, if the study says.
  #pickedView; // Until the reader picks one, the map shows what changes, or else the lines.
  #service = -1; // The latest, until the reader picks.
  #showsAll = false;
  #isMoved = false; // A map that the reader has moved is not fitted again.
  #isFitting = false;
  #given; // The layout by whose numbers the page knows lines and stations.
  #day = [];
  #points = [];
  #named = []; // Each label that names a station, with that station.
  #drawing;
  #painted;
  #onLine;
  #renderer;
  #drawn = L.layerGroup();
  #tip = L.tooltip({ direction: "top", offset: [0, -6], opacity: 1 });
  #periodMenu = element("select", { ariaLabel: "Time on the map", onchange: () => this.#showPeriod() });
  #frameButton = element("button", { type: "button", onclick: () => this.#toggleFrame() });

  // The handlers get a line's number and id, or a station's number and where it is. Numbers are
  // those of the layout that `show` was given, and -1 for a line that runs only in other periods.
  // `onPlace` is asked first about a click beside every station, and says whether it takes it.
  constructor({ onLine, onStation, onPlace }) {
    this.map = L.map("map", { zoomSnap: 0, maxZoom: 19, scrollWheelZoom: false, trackResize: false });
    this.map.attributionControl.setPrefix(false);
    this.map.createPane("labels").style.zIndex = 450;
    this.#drawn.addTo(this.map);
    const tools = element("div", { className: "map-tools" }, this.#periodMenu, this.#frameButton);
    L.DomEvent.disableClickPropagation(tools);
    Object.assign(L.control(), { onAdd: () => tools }).addTo(this.map);
    this.#onLine = (line) => {
      const { id } = this.layout.lines[line];
      onLine(this.#given.lines.findIndex((each) => each.id === id), id);
    };
    // The wheel scrolls the page until the reader has turned to the map.
    this.map.on("focus click dragstart", () => this.map.scrollWheelZoom.enable());
    this.map.on("blur", () => this.map.scrollWheelZoom.disable());
    this.map.on("zoomstart", () => this.map.getPane("labels").replaceChildren());
    this.map.on("moveend", () => {
      if (this.#isFitting) return;
      this.#isMoved = true;
      if (this.#painted?.zoom === this.map.getZoom() && this.#painted.bounds.contains(this.map.getPixelBounds())) this.#relabel();
      else this.#paint();
    });
    this.map.on("mouseout movestart", () => this.#tip.remove());
    this.map.on("mousemove", ({ latlng, originalEvent }) => originalEvent.buttons || this.#tell(latlng));
    this.map.on("click", ({ latlng }) => {
      const { station, link } = this.#at(latlng);
      const key = station === undefined ? "" : stationKey(this.layout, station);
      const number = this.#given.names.findIndex((_, i) => stationKey(this.#given, i) === key);
      if (number >= 0 && onStation) onStation(number, latlng);
      else if (!onPlace?.(latlng) && link !== undefined) this.#onLine(this.#shown.fullest[link]);
    });
    new ResizeObserver(() => this.#resize()).observe(this.map.getContainer());
    matchMedia("print").addEventListener("change", () => this.#resize());
  }

  // With the `day`'s periods, each with its `name`, `layout` and figures as `map`, it shows them all.
  show(layout, figures, day = []) {
    this.#given = layout;
    const periods = day.filter((period) => period.layout && period.map);
    this.#day = periods.length > 1 ? periods : [{ layout, map: figures }];
    const entries = [WHOLE_DAY, ...this.#day.map(({ name }) => name)];
    fillMenu(this.#periodMenu, [...entries.entries()], +this.#periodMenu.value < entries.length ? +this.#periodMenu.value : 0);
    this.#periodMenu.hidden = periods.length < 2;
    this.#showPeriod();
  }

  #showPeriod() {
    const isFirst = !this.layout;
    const periods = this.#day.map(({ layout, map }) => [layout, map]);
    const [layout, figures] = periods[this.#periodMenu.value - 1] ?? (periods[1] ? wholeDay(periods) : periods[0]);
    if (layout !== this.layout) this.#points = joinedWays(layout, (at) => this.map.project(at, 0));
    Object.assign(this, { layout, figures });
    if (isFirst) {
      // A canvas pans a city freely, and SVG prints sharply.
      this.#renderer = (layout.ways.length > CRAMPED_LINKS ? L.canvas : L.svg)({ padding: MARGIN });
      if (layout.tiles) L.tileLayer(layout.tiles, { attribution: asText(layout.credit), maxZoom: 19, opacity: 0.6 }).addTo(this.map);
      this.#fit();
    }
    this.#draw();
  }

  get #shown() {
    const { services } = this.figures;
    return services.at(MAP_VIEWS[this.view].compares ? -1 : this.#service);
  }

  #resize() {
    const { clientWidth, clientHeight } = this.map.getContainer();
    if (!this.layout || !clientWidth || this.map.getSize().equals([clientWidth, clientHeight])) return;
    if (this.#isMoved) return void this.map.invalidateSize();
    this.#fit();
    this.#paint();
  }

  // While a route is drawn, the map must not move under the pointer.
  holdStill() {
    this.#isMoved = true;
  }

  #toggleFrame() {
    this.#showsAll = !this.#showsAll;
    this.#isMoved = false;
    this.#fit();
    this.#paint();
  }

  #fit() {
    const { layout, figures } = this;
    this.#isFitting = true;
    const size = this.map.invalidateSize().getSize();
    const changes = stripeChanges(layout, figures);
    const [spots, changed] = [[], layout.closed.filter((i) => layout.where[i]).map((i) => ({ at: this.map.project(layout.where[i], 0), weight: 1 }))];
    layout.stripes.link.forEach((link, i) => {
      const weight = Math.max(...figures.services.map(({ departures }) => departures[i]));
      const [start, end] = [this.#points[link][0], this.#points[link].at(-1)];
      const ends = weight ? [start, end].map((at) => ({ at, weight, length: start.distanceTo(end) })) : [];
      spots.push(...ends);
      if (changes[i] > 0) changed.push(...ends);
    });
    const everything = L.bounds(this.#points.flat());
    const frame = frameOf(everything, spots, changed, size);
    const { min, max } = this.#showsAll ? everything : frame;
    this.#frameButton.hidden = frame === everything;
    this.#frameButton.textContent = this.#showsAll ? "Busiest part" : "Whole network";
    this.map.fitBounds([min, max].map((corner) => this.map.unproject(corner, 0)), { padding: [30, 30], animate: false });
    this.#isFitting = false;
  }

  #draw() {
    const { layout, figures } = this;
    const applies = ({ figure, compares }) => (figure ? this.areas?.[figure] : figures.services.length > 1 || !compares);
    const views = Object.keys(MAP_VIEWS).filter((name) => applies(MAP_VIEWS[name]));
    const isChanged = layout.closed.length || stripeChanges(layout, figures).some((change) => change > 0);
    this.view = [this.#pickedView, isChanged && "Service change", "Lines"].find((name) => views.includes(name));
    this.#drawing = MAP_VIEWS[this.view].draw({ layout, figures, service: this.#shown, areas: this.areas });
    this.#switch("map-views", views, this.view, (name) => (this.#pickedView = name));
    const { compares, figure } = MAP_VIEWS[this.view];
    const names = compares || figure || figures.services.length < 2 ? [] : figures.services.map(({ name }) => name);
    this.#switch("map-services", names, this.#shown.name, (name) => (this.#service = name === "Today" ? 0 : -1));
    const { keys = [], note } = this.#drawing;
    const swatches = keys.map(([colour, text]) => element("span", { className: "key" }, element("i", { className: "swatch", style: `background: ${colour}` }), text));
    const when = this.#periodMenu.hidden || figure ? "" : ` Shown: ${this.#periodMenu.selectedOptions[0].text}.`;
    const unplaced = layout.unplaced ? ` Not shown, for want of coordinates: ${whole(layout.unplaced)} of the stops.` : "";
    document.getElementById("map-legend").replaceChildren(...swatches, note + when + unplaced);
    this.#paint();
  }

  // Lanes and labels depend on the zoom, so all is worked out in the container's pixels.
  #paint() {
    if (!this.#drawing) return;
    const { layout, map } = this;
    const { lanes = [], strokes = [], dots = [], areaColours } = this.#drawing;
    const size = map.getSize();
    const [scale, corner] = [map.getZoomScale(map.getZoom(), 0), map.getPixelBounds().min];
    const ways = this.#points.map((way) => way.map(({ x, y }) => L.point(x * scale - corner.x, y * scale - corner.y)));
    const [thinnest, widest] = layout.ways.length > CRAMPED_LINKS || size.x < 500 ? [1, 8] : [2, 13];
    const paths = strokes.map(({ link, colour, share, rank = 0 }) => (
      { points: ways[link], colour, rank, width: thinnest + share * (widest - thinnest) }
    ));
    const runs = this.#laneRuns(lanes, ways);
    for (const { lane, points, width } of runs) {
      const { colour, isFaint } = lanes[lane];
      // A gap parts lanes of one colour, and a pale one gets an edge, or it would not show on white.
      const drawn = isFaint ? Math.min(width, 2) : width - (width > 2 ? 0.5 : 0);
      paths.push({ points, colour, rank: isFaint ? 0 : 2, width: drawn });
      if (!isFaint && lightness(colour) > 0.78) paths.push({ points, colour: "#7b8794", rank: 1, width: drawn + 1 });
    }
    const circles = dots.filter(({ station }) => layout.where[station]).map((dot) => ({ ...dot, radius: (dot.radius * widest) / 13 }));
    circles.sort((a, b) => b.radius - a.radius);
    this.#drawn.clearLayers();
    this.#addPaths(paths);
    for (const layer of areaColours ? areaLayers(this.areas, areaColours, this.#renderer) : []) layer.addTo(this.#drawn);
    for (const { station, colour, radius } of circles) {
      const style = { fillColor: colour, fillOpacity: 0.75, color: "white", weight: 1, interactive: false };
      L.circleMarker(layout.where[station], { radius, renderer: this.#renderer, ...style }).addTo(this.#drawn);
    }

    const badges = lanes.length ? this.#laneBadges(lanes, runs) : this.#plainBadges(ways);
    this.#painted = { zoom: map.getZoom(), corner, bounds: map.getPixelBounds().pad(MARGIN), paths, badges, circles };
    this.#relabel();
  }

  #relabel() {
    const { map } = this;
    const { corner, paths, badges, circles } = this.#painted;
    const shift = corner.subtract(map.getPixelBounds().min);
    const labels = this.#roomAround(paths, shift, circles);
    this.#label(labels, badges.map((badge) => ({ ...badge, spots: badge.spots.map((at) => at.add(shift)) })), circles);
    const pane = map.getPane("labels");
    L.DomUtil.setPosition(pane, map.containerPointToLayerPoint([0, 0]));
    pane.replaceChildren(...labels.elements);
  }

  #laneRuns(lanes, ways) {
    const links = ways.map((way) => ({ way, lanes: [] }));
    lanes.forEach((lane, i) => lane.links.forEach((link) => links[link].lanes.push(i)));
    const size = this.map.getSize();
    const bounds = L.bounds([0, 0], size).pad(MARGIN);
    return new Streets(links.filter((link) => link.lanes.length), bounds).runs(size.x * size.y);
  }

  #addPaths(paths) {
    const layers = new Map();
    for (const { points, colour, rank, width } of paths) {
      const weight = Math.max(Math.round(4 * width) / 4, 0.5);
      const key = `${rank} ${colour} ${weight}`;
      if (!layers.has(key)) layers.set(key, { rank, color: colour, weight, ways: [] });
      layers.get(key).ways.push(points.map((at) => this.map.containerPointToLatLng(at)));
    }
    for (const { ways, color, weight } of [...layers.values()].sort((a, b) => a.rank - b.rank || a.weight - b.weight)) {
      new ExactPolyline(ways, { color, weight, smoothFactor: 0.3, interactive: false, renderer: this.#renderer }).addTo(this.#drawn);
    }
  }

  // Returns labels that know where the lines, the dots and the map's own buttons are. The map has
  // moved by `shift` since the paths were laid.
  #roomAround(paths, shift, circles) {
    const size = this.map.getSize();
    const [labels, bounds] = [new Labels(size), L.bounds(shift.multiplyBy(-1), size.subtract(shift))];
    for (const { points, width } of paths) walkAlong(points, bounds, CELL_PX, (x, y) => labels.ink(x + shift.x, y + shift.y, width));
    for (const { station, radius } of circles) {
      const { x, y } = this.map.latLngToContainerPoint(this.layout.where[station]);
      labels.ink(x, y, 2 * radius);
    }
    const container = this.map.getContainer();
    const { left, top } = container.getBoundingClientRect();
    for (const control of container.querySelectorAll(".leaflet-control")) {
      const box = control.getBoundingClientRect();
      if (box.width) labels.take([box.left - left, box.top - top, box.width, box.height]);
    }
    return labels;
  }

  // A number says most where its line has the street to itself, in the middle of a long run.
  #laneBadges(lanes, runs) {
    const badges = lanes.map(({ line, colour }) => ({ line, colour, spots: [] }));
    for (const { lane, points } of [...runs].sort((a, b) => a.company - b.company || b.points.length - a.points.length)) {
      const middle = points.length >> 1;
      badges[lane].spots.push(...points.slice(middle), ...points.slice(0, middle).reverse());
    }
    return badges.filter(({ line }) => line !== undefined);
  }

  // Where colours show figures, the numbers have none.
  #plainBadges(ways) {
    const { lines, stripes } = this.layout;
    const running = [...stripes.link.keys()].filter((i) => this.#shown.departures[i]);
    const company = ways.map(() => 0);
    for (const i of running) company[stripes.link[i]]++;
    const badges = lines.map((_, line) => ({ line, spots: [] }));
    const length = (i) => ways[stripes.link[i]][0].distanceTo(ways[stripes.link[i]].at(-1));
    for (const i of running.sort((a, b) => company[stripes.link[a]] - company[stripes.link[b]] || length(b) - length(a))) {
      const way = ways[stripes.link[i]];
      badges[stripes.line[i]].spots.push(way[(way.length - 1) >> 1].add(way[way.length >> 1]).divideBy(2));
    }
    return badges;
  }

  // What matters most gets the room first, and what finds none goes without.
  #label(labels, badges, circles) {
    const { where, names, termini, lines } = this.layout;
    const { boardings } = this.figures.services[0];
    const [size, bounds, ends] = [this.map.getSize(), this.map.getBounds(), new Set(termini)];
    const area = size.x * size.y;
    const longest = size.x < 500 ? 18 : 28;
    const radius = new Map([...circles].reverse().map((dot) => [dot.station, dot.radius]));
    const weight = (station) => (boardings[station] + 1) * (ends.has(station) ? 4 : 1);
    const stations = [...where.keys()].filter((i) => where[i] && bounds.contains(where[i]));
    stations.sort((a, b) => (radius.get(b) ?? 0) - (radius.get(a) ?? 0) || weight(b) - weight(a));
    this.#named = [];
    let room = Math.min(MOST_NAMES, area / (stations.length > 150 ? 24000 : 9000));
    const name = (some, furthest) => {
      for (const station of some) {
        const at = this.map.latLngToContainerPoint(where[station]);
        const label = room > 0 && labels.name(shortened(names[station], longest), at, furthest + (radius.get(station) ?? 0), radius.has(station));
        if (!label) continue;
        room--;
        this.#named.push([label, station]);
      }
    };
    // Where there are too many lines to number, the most frequent get a number and leave the rest clear.
    const inView = badges.filter(({ spots }) => spots.some(({ x, y }) => x > 0 && y > 0 && x < size.x && y < size.y));
    let badgeRoom = area / (inView.length > area / 4000 ? 12000 : 4000);
    const departures = lines.map(() => 0);
    this.layout.stripes.line.forEach((line, i) => (departures[line] = Math.max(departures[line], this.#shown.departures[i])));
    inView.sort((a, b) => departures[b.line] - departures[a.line]);
    for (const badge of inView) Object.assign(badge, { text: shortened(lines[badge.line].number, 1.5 * longest), placed: [] });
    const number = (some) => {
      for (const badge of some) {
        const label = badgeRoom > 0 && labels.badge(badge);
        if (!label) continue;
        badgeRoom--;
        label.title = lines[badge.line].name;
        L.DomEvent.on(label, "click", (event) => (L.DomEvent.stop(event), this.#onLine(badge.line)));
      }
    };
    name(stations.slice(0, 3), 49);
    number(inView);
    name(stations.slice(3, Math.max(stations.length / 3, 50)), 21);
    number(inView.filter(({ colour, text }) => colour && text.length <= LONGEST_NUMBER));
  }

  // Buttons stay where they can, so that the keyboard's focus does too.
  #switch(id, names, chosen, pick) {
    const group = document.getElementById(id);
    if (group.textContent !== names.join("")) {
      const onclick = ({ target }) => (pick(target.textContent), this.#draw());
      group.replaceChildren(...names.map((name) => element("button", { type: "button", onclick }, name)));
    }
    for (const button of group.children) button.setAttribute("aria-pressed", button.textContent === chosen);
  }

  // The nearest station and the nearest running link, if they are under the pointer.
  #at(latlng) {
    const [at, reach] = [this.map.project(latlng, 0), NEAR_PX / 2 ** this.map.getZoom()];
    const [found, { percent }] = [{}, this.#shown];
    // A station that is named counts as nearer, since it is the one that the reader sees.
    const named = new Set(this.#named.map(([, station]) => station));
    let least = reach;
    this.layout.where.forEach((point, station) => {
      const far = point ? this.map.project(point, 0).distanceTo(at) - (named.has(station) ? reach / 2 : 0) : Infinity;
      if (far < least) [least, found.station] = [far, station];
    });
    const { left, top } = this.map.getContainer().getBoundingClientRect();
    const { x, y } = this.map.latLngToContainerPoint(latlng).add([left, top]);
    for (const [label, station] of this.#named) {
      const box = label.getBoundingClientRect();
      if (box.left <= x && x <= box.right && box.top <= y && y <= box.bottom) found.station = station;
    }
    least = reach;
    this.#points.forEach((way, link) => {
      for (let i = 1; i < way.length && percent[link] >= 0; i++) {
        const far = L.LineUtil.pointToSegmentDistance(at, way[i - 1], way[i]);
        if (far < least) [least, found.link] = [far, link];
      }
    });
    return found;
  }

  #tell(latlng) {
    const { station, link } = this.#at(latlng);
    const { layout, figures } = this;
    const [today, now] = [figures.services[0], this.#shown];
    const beside = (text, todays = text) => (text === todays ? text : `${text} (today ${todays})`);
    const both = (key, i) => beside(whole(now[key][i]), whole(Math.max(today[key][i], 0)));
    const rows = [];
    if (this.#drawing.areaColours) {
      rows.push(...aboutArea(this.areas, this.map, latlng));
    } else if (station !== undefined) {
      rows.push(layout.names[station], `Boardings: ${both("boardings", station)}`);
      const left = [now, today].map((service) => leftBehindIn(figures, service)).map((count) => (count ? peopleText(count.stations[station]) : undefined));
      if (left[0]) rows.push(`${figures.left_behind.is_followed ? "Left behind" : "Refused"}: ${beside(...left)}`);
      if (figures.winners) rows.push(`Better off: ${whole(figures.winners[station])}, worse off: ${whole(figures.losers[station])}`);
    } else if (link !== undefined) {
      rows.push(layout.ends[link].map((end) => layout.names[end]).join(" – "), `Passengers, both ways: ${both("passengers", link)}`);
      const lines = layout.stripes.line.filter((_, i) => layout.stripes.link[i] === link && now.departures[i]);
      rows.push(`Lines: ${shortened(lines.map((line) => layout.lines[line].number).join(", "), 60)}`);
      rows.push(`Fullest: ${layout.lines[now.fullest[link]].name}`, `Per cent of the limit${figures.loads_vary ? ", on the mean trip" : ""}: ${both("percent", link)}`);
    }
    this.map.getContainer().style.cursor = rows.length ? "pointer" : "";
    if (!rows.length) return void this.#tip.remove();
    const content = element("div", {}, ...rows.map((row, i) => element(i ? "div" : "strong", {}, row)));
    this.#tip.setLatLng(latlng).setContent(content).addTo(this.map);
  }
}
