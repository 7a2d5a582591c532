// The plotted part of the grid, and the reader's choices.

const report = JSON.parse(document.getElementById("data").textContent);
const { axes, summary } = report;
const pointCount = axes.reduce((count, axis) => count * axis.labels.length, 1);
const arrays = new Map(Object.entries(report.arrays).map(([key, { width, data }]) => {
  const bytes = Uint8Array.from(atob(data), letter => letter.charCodeAt(0));
  return [key, new (width === 8 ? Float64Array : Float32Array)(bytes.buffer)];
}));
const axisNamed = name => axes.findIndex(axis => axis.name === name);
const mixAxis = axisNamed("mix");

// `x` and `y` are axes, or -1; `chain` is -1 for all of them.
const choice = { point: axes.map(axis => axis.start), x: -1, y: -1, chain: -1, solver: 0, error: "" };

// The chosen point, moved along some axes: at([axis, position], ...).
function at(...moves) {
  const point = [...choice.point];
  for (const [axis, position] of moves) if (axis >= 0) point[axis] = position;
  return point;
}

const positions = axis => axis < 0 ? [0] : axes[axis].labels.map((_, position) => position);

// A point's entries of an array, with null for NaN.
function read(key, point) {
  const values = arrays.get(key);
  if (!values) return [];
  const width = values.length / pointCount;
  const flat = point.reduce((index, own, axis) => index * axes[axis].labels.length + own, 0);
  return Array.from(values.subarray(flat * width, (flat + 1) * width), v => Number.isNaN(v) ? null : v);
}

// How an axis is drawn: by its numbers, by the first chain's share, or by its labels.
function scaleOf(axis) {
  if (axis < 0) return { values: [0], layout: { visible: false } };
  const { name, labels, values } = axes[axis];
  if (axis === mixAxis && report.closed.length === 2) {
    const title = `share of ${report.chains[report.closed[0]]}`;
    return { values: report.shares.map(shares => shares[0]), layout: { title: titled(title) } };
  }
  if (axis === mixAxis || !values) {
    const step = Math.ceil(labels.length / 12), ticks = positions(axis).filter(i => i % step === 0);
    const layout = { title: titled(name), tickvals: ticks, ticktext: ticks.map(i => plain(labels[i])) };
    return { values: positions(axis), layout };
  }
  const sorted = values.toSorted((a, b) => a - b), middle = sorted[sorted.length >> 1];
  const log = sorted[0] > 0 && sorted.at(-1) / sorted[0] > 50 && middle < sorted.at(-1) / 5;
  return { values, layout: { title: titled(name), type: log ? "log" : "linear" } };
}

// An axis's positions from left to right, and the values that they are drawn at.
function ordered(axis) {
  const { values, layout } = scaleOf(axis);
  const order = positions(axis).sort((a, b) => values[a] - values[b]);
  return { order, values: order.map(position => values[position]), layout };
}

// The settings that a plot over these axes holds fixed.
const heldFixed = (...drawn) => axes
  .flatMap((axis, index) => drawn.includes(index) ? [] : `${axis.name} ${axis.labels[choice.point[index]]}`)
  .join(", ");
