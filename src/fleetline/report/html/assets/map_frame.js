// Choose what the map shows at first, so that one long line does not shrink the town to a dot.
"use strict";

const CORE_SHARE = 0.9; // of the departures, which the frame must hold from side to side, and from top to bottom
const CHANGE_SHARE = 2 / 3; // A frame that holds less of the change than this is widened to it.
const LEGIBLE_PX = 8; // Where stops lie this far apart with everything in view, nothing is cropped.
const WORTH_CROPPING = 1.25; // A frame that enlarges the map less than this shows everything instead.

const weightOf = (spots) => spots.reduce((sum, { weight }) => sum + weight, 0);

// Spots are the ends of links, each with a weight and its link's length. Returns the bounds of those that hold most of it.
function coreOf(spots) {
  const [[left, right], [top, bottom]] = ["x", "y"].map((axis) => {
    const sorted = spots.map(({ at, weight }) => [at[axis], weight]).sort((a, b) => a[0] - b[0]);
    const needed = CORE_SHARE * weightOf(spots);
    let shortest = [-Infinity, Infinity];
    let [first, held] = [0, 0];
    for (const [at, weight] of sorted) {
      held += weight;
      while (held - sorted[first][1] >= needed) held -= sorted[first++][1];
      if (held >= needed && at - sorted[first][0] < shortest[1] - shortest[0]) shortest = [sorted[first][0], at];
    }
    return shortest;
  });
  return L.bounds([left, top], [right, bottom]);
}

// Returns the bounds to show in a box of some size. `changed` are the spots whose service changes.
function frameOf(everything, spots, changed, size) {
  if (!spots.length) return everything;
  const reach = (bounds) => Math.max(bounds.getSize().x / size.x, bounds.getSize().y / size.y);
  const lengths = spots.map(({ length }) => length).sort((a, b) => a - b);
  if (lengths[lengths.length >> 1] > LEGIBLE_PX * reach(everything)) return everything;
  const frame = coreOf(spots);
  if (weightOf(changed.filter(({ at }) => frame.contains(at))) < CHANGE_SHARE * weightOf(changed)) frame.extend(coreOf(changed));
  // Lines that end just outside are shown whole.
  const half = size.multiplyBy(0.6 * reach(frame));
  const around = L.bounds(frame.getCenter().subtract(half), frame.getCenter().add(half));
  for (const { at } of spots) if (around.contains(at)) frame.extend(at);
  return reach(frame) > 0 && reach(everything) > WORTH_CROPPING * reach(frame) ? frame : everything;
}
