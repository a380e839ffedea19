// The network on Leaflet. Strokes of one colour and width are one layer, so that a city pans freely.
"use strict";

const NEAR_PX = 9;
const MOST_LABELS = 70;
const LABEL_FONT = "11px system-ui, sans-serif";

class NetworkMap {
  view = "Load";
  #service = -1; // The latest, until the reader picks.
  #drawn = L.layerGroup();
  #tip = L.tooltip({ direction: "top", offset: [0, -6], opacity: 1 });
  #pen = Object.assign(document.createElement("canvas").getContext("2d"), { font: LABEL_FONT });

  // The handlers get a line's number, or a station's and where it is.
  constructor({ onLine, onStation }) {
    this.map = L.map("map", { preferCanvas: true, zoomSnap: 0.25, maxZoom: 19, scrollWheelZoom: false });
    this.map.attributionControl.setPrefix(false);
    this.map.createPane("labels").style.zIndex = 450;
    this.#drawn.addTo(this.map);
    // The wheel scrolls the page until the reader has turned to the map.
    this.map.on("focus click dragstart", () => this.map.scrollWheelZoom.enable());
    this.map.on("blur", () => this.map.scrollWheelZoom.disable());
    this.map.on("zoomstart", () => this.map.getPane("labels").replaceChildren());
    this.map.on("moveend", () => this.#label());
    this.map.on("mouseout movestart", () => this.#tip.remove());
    this.map.on("mousemove", ({ latlng, originalEvent }) => originalEvent.buttons || this.#tell(latlng));
    this.map.on("click", ({ latlng }) => {
      const { station, link } = this.#at(latlng);
      if (station !== undefined && onStation) onStation(station, latlng);
      else if (link !== undefined) onLine(this.#shown.fullest[link]);
    });
    matchMedia("print").addEventListener("change", () => this.#fit());
  }

  show(layout, figures) {
    const isFirst = !this.layout;
    if (layout !== this.layout) this.#points = layout.ways.map((way) => way.map((at) => this.map.project(at, 0)));
    Object.assign(this, { layout, figures });
    if (isFirst) {
      if (layout.tiles) L.tileLayer(layout.tiles, { attribution: asText(layout.credit), maxZoom: 19, opacity: 0.6 }).addTo(this.map);
      this.#fit();
    }
    this.#draw();
  }

  #points = [];

  get #shown() {
    const { services } = this.figures;
    return services.at(MAP_VIEWS[this.view].compares ? -1 : this.#service);
  }

  #fit() {
    this.map.invalidateSize().fitBounds(this.layout.ways.flat(), { padding: [28, 28], animate: false });
  }

  #draw() {
    const { layout, figures } = this;
    const views = Object.keys(MAP_VIEWS).filter((name) => figures.services.length > 1 || !MAP_VIEWS[name].compares);
    if (!views.includes(this.view)) this.view = "Load";
    const { strokes, dots = [], keys = [], note } = MAP_VIEWS[this.view].draw({ layout, figures, service: this.#shown });
    const isCramped = layout.ways.length > 1500 || this.map.getSize().x < 500;
    const [thinnest, widest] = isCramped ? [1, 8] : [2, 13];
    const layers = new Map();
    for (const { link, colour, share, rank = 0 } of strokes) {
      const weight = Math.round(2 * (thinnest + share * (widest - thinnest))) / 2;
      const key = `${rank} ${colour} ${weight}`;
      if (!layers.has(key)) layers.set(key, { rank, color: colour, weight, ways: [] });
      layers.get(key).ways.push(layout.ways[link]);
    }
    this.#drawn.clearLayers();
    for (const { ways, color, weight } of [...layers.values()].sort((a, b) => a.rank - b.rank || a.weight - b.weight)) {
      L.polyline(ways, { color, weight, interactive: false }).addTo(this.#drawn);
    }
    for (const { station, colour, radius } of dots.filter((dot) => layout.where[dot.station]).sort((a, b) => b.radius - a.radius)) {
      const style = { fillColor: colour, fillOpacity: 0.75, color: "white", weight: 1, interactive: false };
      L.circleMarker(layout.where[station], { radius: (radius * widest) / 13, ...style }).addTo(this.#drawn);
    }
    this.#switch("map-views", views, this.view, (name) => (this.view = name));
    const names = MAP_VIEWS[this.view].compares || figures.services.length < 2 ? [] : figures.services.map(({ name }) => name);
    this.#switch("map-services", names, this.#shown.name, (name) => (this.#service = name === "Today" ? 0 : -1));
    const swatches = keys.map(([colour, text]) => element("span", { className: "key" }, element("i", { className: "swatch", style: `background: ${colour}` }), text));
    const unplaced = layout.unplaced ? ` Not shown, for want of coordinates: ${whole(layout.unplaced)} of the stops.` : "";
    document.getElementById("map-legend").replaceChildren(...swatches, note + unplaced);
    this.#label(dots);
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

  #dots = [];

  // The stations that matter most get the room first, and one that finds none goes without.
  #label(dots = this.#dots) {
    if (!this.layout) return;
    this.#dots = dots;
    const { where, names, termini } = this.layout;
    const { boardings } = this.figures.services[0];
    const [size, bounds, ends] = [this.map.getSize(), this.map.getBounds(), new Set(termini)];
    const radius = new Map([...dots].sort((a, b) => a.radius - b.radius).map((dot) => [dot.station, dot.radius]));
    const order = [...where.keys()].filter((i) => where[i] && bounds.contains(where[i]));
    order.sort((a, b) => (radius.get(b) ?? 0) - (radius.get(a) ?? 0) || ends.has(b) - ends.has(a) || boardings[b] - boardings[a]);
    const [taken, labels] = [[L.bounds([0, 0], [50, 80])], []]; // The zoom buttons are there.
    const most = Math.min(MOST_LABELS, (size.x * size.y) / (order.length > 150 ? 22000 : 7000));
    for (const station of order.slice(0, 600)) {
      if (labels.length >= most) break;
      const { x, y } = this.map.latLngToContainerPoint(where[station]);
      const text = shortened(names[station], size.x < 500 ? 18 : 28);
      const width = this.#pen.measureText(text).width + 9;
      const box = [x, x - width].map((left) => L.bounds([left - 5, y - 9], [left + width + 5, y + 9]))
        .find((own) => own.min.x > 0 && own.max.x < size.x && own.min.y > 0 && own.max.y < size.y && !taken.some((other) => other.intersects(own)));
      if (!box) continue;
      taken.push(box);
      const label = element("span", { className: box.min.x < x - 6 ? "place left" : "place" }, element("span", {}, text));
      const at = this.map.latLngToLayerPoint(where[station]);
      Object.assign(label.style, { left: `${at.x}px`, top: `${at.y}px` });
      labels.push(label);
    }
    this.map.getPane("labels").replaceChildren(...labels);
  }

  // The nearest station and the nearest running link, if they are under the pointer.
  #at(latlng) {
    const [at, reach] = [this.map.project(latlng, 0), NEAR_PX / 2 ** this.map.getZoom()];
    const [found, { percent }] = [{}, this.#shown];
    let least = reach;
    this.layout.where.forEach((point, station) => {
      const far = point ? this.map.project(point, 0).distanceTo(at) : Infinity;
      if (far < least) [least, found.station] = [far, station];
    });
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
    const both = (key, i) => whole(now[key][i]) + (today[key][i] === now[key][i] ? "" : ` (today ${whole(Math.max(today[key][i], 0))})`);
    const rows = [];
    if (station !== undefined) {
      rows.push(layout.names[station], `Boardings: ${both("boardings", station)}`, `Refused: ${both("unserved", station)}`);
      if (figures.winners) rows.push(`Better off: ${whole(figures.winners[station])}, worse off: ${whole(figures.losers[station])}`);
    } else if (link !== undefined) {
      rows.push(layout.ends[link].map((end) => layout.names[end]).join(" – "), `Passengers, both ways: ${both("passengers", link)}`);
      rows.push(`Fullest: ${figures.lines[now.fullest[link]]}`, `Per cent of the limit${figures.loads_vary ? ", on the mean trip" : ""}: ${both("percent", link)}`);
    }
    this.map.getContainer().style.cursor = rows.length ? "pointer" : "";
    if (!rows.length) return void this.#tip.remove();
    const content = element("div", {}, ...rows.map((row, i) => element(i ? "div" : "strong", {}, row)));
    this.#tip.setLatLng(latlng).setContent(content).addTo(this.map);
  }
}
