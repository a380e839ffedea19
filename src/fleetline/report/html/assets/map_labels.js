// Put numbers on the lines, and names beside the stations where no line is.
"use strict";

const CELL_PX = 3;
const LABEL_PX = 14;
const LABEL_FONT = "11px system-ui, sans-serif";
const BADGES_APART_PX = 170; // between two of one line
const NAMES_APART_PX = 32; // between two stations that are named
const LONGEST_NUMBER = 6; // characters
const [INK, TEXT] = [1, 2];

function lightness(colour) {
  const [red, green, blue] = [1, 3, 5].map((i) => parseInt(colour.slice(i, i + 2), 16) / 255);
  return 0.3 * red + 0.59 * green + 0.11 * blue;
}

// The room on the map, in the container's pixels. `elements` are the labels that have found some.
class Labels {
  elements = [];
  #pen = document.createElement("canvas").getContext("2d");
  #named = [];
  #size;
  #columns;
  #cells;

  constructor(size) {
    this.#size = size;
    this.#columns = Math.ceil(size.x / CELL_PX) + 1;
    this.#cells = new Uint8Array(this.#columns * (Math.ceil(size.y / CELL_PX) + 1));
  }

  // Whether `test` holds for some cell of a box, as far as that lies on the map.
  #some([left, top, width, height], test) {
    const cell = (at, most) => Math.floor(Math.min(Math.max(at, 0), most) / CELL_PX);
    const [first, last] = [cell(left, this.#size.x), cell(left + width, this.#size.x)];
    for (let row = cell(top, this.#size.y); row <= cell(top + height, this.#size.y); row++) {
      for (let column = first; column <= last; column++) if (test(row * this.#columns + column)) return true;
    }
    return false;
  }

  take(box, kind = TEXT) {
    this.#some(box, (i) => void (this.#cells[i] |= kind));
  }

  ink(x, y, width) {
    this.take([x - width / 2, y - width / 2, width, width], INK);
  }

  #isFree(box, kinds) {
    const [left, top, width, height] = box;
    const isInside = left > 2 && top > 2 && left + width < this.#size.x - 2 && top + height < this.#size.y - 2;
    return isInside && !this.#some(box, (i) => this.#cells[i] & kinds);
  }

  #widthOf(text, weight = "") {
    this.#pen.font = `${weight} ${LABEL_FONT}`;
    return Math.ceil(this.#pen.measureText(text).width);
  }

  #add(className, text, x, y, style = {}) {
    const label = element("span", { className }, text);
    Object.assign(label.style, { left: `${x}px`, top: `${y}px`, ...style });
    this.elements.push(label);
    return label;
  }

  // A line's number goes on the first of its `spots` that is free, and away from its other badges.
  // A name would hide the lines under it, so it goes beside its line.
  badge({ text, colour, spots, placed }) {
    const width = Math.max(this.#widthOf(text, "bold") + 8, 17);
    const isNumber = text.length <= LONGEST_NUMBER;
    const corners = isNumber ? [[-width / 2, -8]] : [[8, -8], [-width - 8, -8], [5, -21], [-width - 5, 5], [5, 5], [-width - 5, -21]];
    const freeBox = ({ x, y }) => corners.map(([dx, dy]) => [x + dx, y + dy, width, 16]).find((box) => this.#isFree(box, isNumber ? TEXT : TEXT | INK));
    const spot = spots.find((at) => placed.every((other) => other.distanceTo(at) > BADGES_APART_PX) && freeBox(at));
    if (!spot) return undefined;
    const box = freeBox(spot);
    placed.push(spot);
    this.take(box);
    const style = { width: `${width}px`, background: colour ?? "white", color: colour && lightness(colour) < 0.58 ? "white" : "#1b2733" };
    return this.#add(colour ? "badge" : "badge plain", text, box[0], box[1], style);
  }

  // A name takes the nearest free place around its station. Further out, a leader points to it.
  name(text, { x, y }, furthest, hasDot) {
    const dot = [x - 3, y - 3, 6, 6];
    if (!this.#isFree(dot, TEXT) || this.#named.some((other) => other.distanceTo([x, y]) < NAMES_APART_PX)) return undefined;
    const width = this.#widthOf(text);
    for (let far = 7; far <= furthest; far += 7) {
      for (const [across, down] of [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [1, 1], [-1, -1], [-1, 1]]) {
        const [dx, dy] = [across, down].map((side) => (side * far) / Math.hypot(across, down));
        const box = [x + dx + ((across - 1) * width) / 2, y + dy + ((down - 1) * LABEL_PX) / 2, width, LABEL_PX];
        const leader = [Math.min(x, x + dx), Math.min(y, y + dy), Math.abs(dx), Math.abs(dy)];
        if (!this.#isFree(box, INK | TEXT) || !this.#isFree(leader, TEXT)) continue;
        for (const taken of [[box[0] - 5, box[1] - 2, width + 10, LABEL_PX + 4], dot, leader]) this.take(taken);
        if (far > 14) this.#add("leader", "", x, y, { width: `${far}px`, transform: `rotate(${Math.atan2(dy, dx)}rad)` });
        if (!hasDot) this.#add("station", "", x, y);
        this.#named.push(L.point(x, y));
        return this.#add("place", text, box[0], box[1]);
      }
    }
    return undefined;
  }
}
