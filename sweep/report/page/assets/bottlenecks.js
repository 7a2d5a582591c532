// The bottleneck map, and the stations' ranking at the chosen point.

// The loaded stations, the busiest first.
function ranked(point) {
  const loads = read("/loads", point), [busiest] = read("/busiest", point), isTie = read("/tie", point)[0] === 1;
  const order = loads.map((_, station) => station).filter(station => loads[station] > 0);
  order.sort((a, b) => (b === busiest) - (a === busiest) || loads[b] - loads[a]);
  const text = order.slice(0, 3).map(station => `${plain(report.candidates[station])} ${percent(loads[station])}`);
  const isSaturated = read("/saturated", point)[0] === 1;
  return { loads, order, isTie, isSaturated, text: (isTie ? ["tie", ...text] : text).join("<br>") };
}

function limitSectors() {
  const { shape, values } = report.sectors ?? { shape: [], values: [[]] };
  return values[shape.reduce((index, size, axis) => index * size + (size > 1 ? choice.point[axis] : 0), 0)];
}

const legendEntry = (name, marker) => ({ x: [null], y: [null], mode: "markers", name, marker: { size: 11, ...marker } });

function drawGridMap(xAxis, yAxis) {
  const x = ordered(xAxis), y = ordered(yAxis);
  const cells = y.order.map(row => x.order.map(column => ranked(at([xAxis, column], [yAxis, row]))));
  const leaders = stationOrder.filter(station => cells.some(row => row.some(cell => cell.order[0] === station)));
  if (!leaders.length) return draw("bottleneck-map", "", "", [], {});
  const marks = (name, symbol, wanted) => {
    const found = cells.flatMap((row, j) => row.flatMap((cell, i) => wanted(cell) ? [[x.values[i], y.values[j]]] : []));
    const marker = { symbol, color: "#1c2530", size: x.order.length * y.order.length > 1500 ? 2 : 4 + 3 * (symbol === "x") };
    return found.length ? [{ x: found.map(p => p[0]), y: found.map(p => p[1]), mode: "markers", name, marker, hoverinfo: "skip" }] : [];
  };
  const traces = [{
    type: "heatmap", x: x.values, y: y.values, showscale: false, hoverinfo: "x+y+text",
    z: cells.map(row => row.map(cell => cell.order.length ? leaders.indexOf(cell.order[0]) : null)),
    text: cells.map(row => row.map(cell => cell.text)),
    zmin: -0.5, zmax: leaders.length - 0.5,
    colorscale: leaders.flatMap((station, i) => [i, i + 1].map(edge => [edge / leaders.length, stationColour(station)])),
  },
  ...leaders.map(station => legendEntry(plain(report.candidates[station]), { symbol: "square", color: stationColour(station) })),
  ...marks("saturated", "circle", cell => cell.isSaturated),
  ...marks("tie", "x", cell => cell.isTie)];
  const sectors = xAxis === mixAxis ? limitSectors() : [];
  const line = { color: "#1c2530", width: 2, dash: "dash" };
  if (sectors.length > 1) traces.push({ x: [null], y: [null], mode: "lines", line, name: "limit sectors" });
  draw("bottleneck-map", "The busiest station", heldFixed(xAxis, yAxis), traces, {
    xaxis: { ...x.layout, showgrid: false },
    yaxis: { ...y.layout, showgrid: false },
    margin: { t: 84, r: 16, b: 48, l: 56 },
    shapes: sectors.slice(1).map(({ from }) => ({ type: "line", x0: from, x1: from, yref: "paper", y0: 0, y1: 1, line })),
    annotations: sectors.filter(each => each.to - each.from > 0.08).map(each => ({
      x: (each.from + each.to) / 2, yref: "paper", y: 1, yanchor: "bottom", showarrow: false,
      text: plain(each.stations.join(" and ")),
    })),
  });
}

function drawTriangle() {
  const cells = positions(mixAxis).map(mix => ({ shares: report.shares[mix], ...ranked(at([mixAxis, mix])) }));
  const corners = points => Object.fromEntries(["a", "b", "c"].map((key, chain) => [key, points.map(p => p?.[chain] ?? null)]));
  const size = Math.max(5, Math.min(22, 180 / Math.sqrt(2 * cells.length)));
  const traces = stationOrder.flatMap(station => {
    const own = cells.filter(cell => cell.order[0] === station);
    const saturated = own.map(cell => cell.isSaturated ? 2 : 0);
    return own.length ? {
      type: "scatterternary", mode: "markers", ...corners(own.map(cell => cell.shares)), cliponaxis: false,
      name: plain(report.candidates[station]), text: own.map(cell => cell.text), hoverinfo: "a+b+c+text",
      marker: { color: stationColour(station), size, symbol: own.map(cell => cell.isTie ? "x" : "circle"), line: { color: "#1c2530", width: saturated } },
    } : [];
  });
  if (limitSectors().length) traces.push({
    type: "scatterternary", mode: "lines", name: "limit sectors", hoverinfo: "skip",
    ...corners(limitSectors().flatMap(segment => [...segment, null])), line: { color: "#1c2530", width: 1.5, dash: "dot" },
  });
  const side = chain => ({ title: titled(`share of ${report.chains[report.closed[chain]]}`), gridcolor: "#e8ecf0", ticks: "outside", ticklen: 10 });
  draw("bottleneck-map", "The busiest station; ringed where saturated, crossed where tied", heldFixed(mixAxis), traces, {
    ternary: { aaxis: side(0), baxis: side(1), caxis: side(2) },
    margin: { t: 96, r: 60, b: 56, l: 60 },
  });
}

function drawMixTable() {
  const rows = positions(mixAxis).map(mix => ({ mix, ...ranked(at([mixAxis, mix])) })).filter(row => row.order.length);
  rows.sort((a, b) => b.loads[b.order[0]] - a.loads[a.order[0]]);
  const cell = (row, place) => place < row.order.length ? `${report.candidates[row.order[place]]} ${percent(row.loads[row.order[place]])}` : "";
  const header = [report.closed.map(chain => report.chains[chain]).join(" / "), "Bottleneck", "Runner-up"];
  table("bottleneck-map", `Mixes, the most loaded first. ${heldFixed(mixAxis)}`, header,
    rows.map(row => [axes[mixAxis].labels[row.mix], cell(row, 0) + (row.isTie ? " (tie)" : ""), cell(row, 1)]));
}

function drawBottlenecks() {
  if (!document.getElementById("bottleneck-map")) return;
  const chains = mixAxis < 0 ? 1 : report.closed.length;
  if (chains > 3) drawMixTable();
  else if (chains === 3) drawTriangle();
  else if (chains === 2) drawGridMap(mixAxis, [choice.x, choice.y].find(axis => axis !== mixAxis));
  else if (choice.x >= 0) drawGridMap(choice.x, choice.y);

  const { loads, order } = ranked(choice.point), shown = order.slice(0, 15);
  const title = shown.length < order.length ? `Utilization of the ${shown.length} busiest of ${order.length} stations` : "Utilization";
  draw("station-ranking", title, heldFixed(), shown.length ? [{
    type: "bar", orientation: "h", x: shown.map(station => loads[station]), y: shown.map((_, place) => place),
    marker: { color: shown.map(stationColour) }, hoverinfo: "x",
  }] : [], {
    showlegend: false,
    xaxis: { title: titled("utilization"), range: [0, 1.04], tickformat: ".0%", hoverformat: ".2%" },
    yaxis: { autorange: "reversed", tickvals: shown.map((_, place) => place), ticktext: shown.map(station => plain(report.candidates[station])) },
  });
}
