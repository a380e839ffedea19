// Lay lines side by side where they share a street.
//
// A feed does not say which street a line takes, and an express shares no stops with the local beside
// it. So streets are found on the screen, at each zoom: ways that pass within a few pixels of each
// other are snapped to the same nodes, and every line on an edge between two nodes gets a lane.
"use strict";

const SNAP_PX = 6;
const LANE_PX = 3.5;
const WIDEST_STREET_PX = 20;
const MOST_INK = 0.2; // Streets narrow so that together they cover about this share of the map.

// Calls `visit` with points at most `step` apart along the parts of a way that lie within `bounds`.
function walkAlong(way, bounds, step, visit, onGap) {
  for (let i = 1; i < way.length; i++) {
    const [a, b] = L.LineUtil.clipSegment(way[i - 1], way[i], bounds) || [];
    if (a !== way[i - 1]) onGap?.();
    if (!a) continue;
    const steps = Math.ceil(a.distanceTo(b) / step) || 1;
    for (let n = 0; n <= steps; n++) visit(a.x + ((b.x - a.x) * n) / steps, a.y + ((b.y - a.y) * n) / steps);
  }
}

// Returns each link's way as points. A station's stops lie apart, so ways are led on to one of them.
function joinedWays({ ways, ends, where }, project) {
  const meeting = new Map();
  return ways.map((way, link) => {
    const points = way.map(project);
    const [a, b] = ends[link].map((station) => project(where[station]));
    const [first, last] = [points[0], points.at(-1)];
    if (first.distanceTo(a) + last.distanceTo(b) > first.distanceTo(b) + last.distanceTo(a)) points.reverse();
    const [start, end] = ends[link].map((station, i) => meeting.get(station) ?? meeting.set(station, points.at(-i)).get(station));
    return [start, ...points, end];
  });
}

class Streets {
  #cells = new Map();
  #edges = [];

  // Each link has its `way` in pixels, and the numbers of the `lanes` that run along it.
  constructor(links, bounds) {
    // Long ways go first, so that they keep their shape and the short ones snap to them.
    const length = ({ way }) => way[0].distanceTo(way.at(-1));
    const stationNodes = new Map();
    for (const { way, lanes } of [...links].sort((a, b) => length(b) - length(a))) {
      let last;
      const visit = (node) => {
        const edge = last && node !== last && this.#edge(last, node);
        if (edge) for (const lane of lanes) edge.lanes.add(lane);
        last = node;
      };
      // Ways that meet at a station must meet at one node, whichever nodes are added in between.
      const [start, end] = [way[0], way.at(-1)].map((at) => {
        if (!stationNodes.has(`${at.x} ${at.y}`) && bounds.contains(at)) stationNodes.set(`${at.x} ${at.y}`, this.#nodeAt(at.x, at.y));
        return stationNodes.get(`${at.x} ${at.y}`);
      });
      last = start;
      walkAlong(way, bounds, SNAP_PX / 3, (x, y) => visit(this.#nodeAt(x, y)), () => (last = undefined));
      if (end) visit(end);
    }
    this.#orient();
  }

  #nodeAt(x, y) {
    const [column, row] = [Math.floor(x / SNAP_PX), Math.floor(y / SNAP_PX)];
    const key = (across, down) => (column + across) * 8192 + row + down;
    let nearest;
    let least = SNAP_PX ** 2;
    for (let i = 0; i < 9; i++) {
      for (const node of this.#cells.get(key((i % 3) - 1, Math.floor(i / 3) - 1)) ?? []) {
        const far = (node.x - x) ** 2 + (node.y - y) ** 2;
        if (far >= least) continue;
        least = far;
        nearest = node;
      }
    }
    if (nearest) return nearest;
    const node = { x, y, edges: [] };
    this.#cells.set(key(0, 0), [...(this.#cells.get(key(0, 0)) ?? []), node]);
    return node;
  }

  #edge(from, to) {
    let edge = from.edges.find((each) => each.from === to || each.to === to);
    if (!edge) {
      edge = { from, to, lanes: new Set() };
      for (const edges of [from.edges, to.edges, this.#edges]) edges.push(edge);
    }
    return edge;
  }

  // Edges along one street point the same way, or its lines would swap sides. The busiest go first.
  #orient() {
    const queue = [];
    for (const first of [...this.#edges].sort((a, b) => b.lanes.size - a.lanes.size)) {
      if (!first.isOriented) queue.push(Object.assign(first, { isOriented: true }));
      for (let edge; (edge = queue.pop()); ) {
        for (const node of [edge.from, edge.to]) {
          for (const next of node.edges) {
            if (next.isOriented || ![...next.lanes].some((lane) => edge.lanes.has(lane))) continue;
            const [dx, dy] = [edge.to.x - edge.from.x, edge.to.y - edge.from.y];
            const isAgainst = node.edges.length === 2
              ? (next.from === node) === (edge.from === node)
              : dx * (next.to.x - next.from.x) + dy * (next.to.y - next.from.y) < 0;
            if (isAgainst) [next.from, next.to] = [next.to, next.from];
            queue.push(Object.assign(next, { isOriented: true }));
          }
        }
      }
    }
  }

  // Returns the runs of each lane: lists of points with a `width`, and the `company` of lanes there.
  runs(area) {
    const widest = Math.min(Math.max((MOST_INK * area) / (this.#edges.length * SNAP_PX), LANE_PX / 2), WIDEST_STREET_PX);
    const byLane = new Map();
    for (const edge of this.#edges) {
      const { from, to } = edge;
      const company = edge.lanes.size;
      const spacing = Math.min(LANE_PX, widest / company);
      const width = Math.ceil(2 * spacing) / 2; // Few different widths make long runs.
      const length = Math.hypot(to.x - from.x, to.y - from.y);
      [...edge.lanes].sort((a, b) => a - b).forEach((lane, i) => {
        const aside = ((i - (company - 1) / 2) * spacing) / length;
        const piece = { from, to, width, company, x: (from.y - to.y) * aside, y: (to.x - from.x) * aside };
        const atNode = byLane.get(lane) ?? byLane.set(lane, new Map()).get(lane);
        for (const node of [from, to]) (atNode.get(node) ?? atNode.set(node, []).get(node)).push(piece);
      });
    }
    return [...byLane].flatMap(([lane, atNode]) => chained(atNode).map((run) => ({ lane, ...run })));
  }
}

// Join one lane's pieces, given by node, into runs that end where the lane forks or changes its width.
function chained(atNode) {
  const pointAt = (node) => {
    const pieces = atNode.get(node);
    const mean = (axis) => pieces.reduce((sum, piece) => sum + piece[axis], 0) / pieces.length;
    return L.point(node.x + mean("x"), node.y + mean("y"));
  };
  const runs = [];
  for (const first of new Set([...atNode.values()].flat())) {
    if (first.isDrawn) continue;
    first.isDrawn = true;
    const [back, on] = [first.from, first.to].map((node) => {
      const nodes = [node];
      for (let next; atNode.get(node).length === 2 && (next = atNode.get(node).find((piece) => !piece.isDrawn && piece.width === first.width)); ) {
        next.isDrawn = true;
        nodes.push((node = next.from === node ? next.to : next.from));
      }
      return nodes;
    });
    runs.push({ points: smoothed([...back.reverse(), ...on].map(pointAt)), width: first.width, company: first.company });
  }
  return runs;
}

// Snapping leaves small kinks, which this irons out. The ends stay, so that runs still meet.
function smoothed(points) {
  return points.map((at, i) => (i && points[i + 1] ? at.multiplyBy(2).add(points[i - 1]).add(points[i + 1]).divideBy(4) : at));
}
