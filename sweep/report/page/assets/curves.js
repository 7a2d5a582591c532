// Throughput, response time, loss and utilization along the chosen axis.

const MOST_CHAINS = 12;
const APPROXIMATE = 4;
const lineMode = count => count > 40 ? "lines" : "lines+markers";

function drawMeasure(measure, unit) {
  const x = ordered(choice.x), traces = [];
  const solvers = summary.solvers.map((_, solver) => solver);
  const along = (key, chain) => x.order.map(position => read(key, at([choice.x, position]))[chain] ?? null);
  let hasApproximations = false, layout = x.layout, subject = choice.chain < 0 ? summary.solvers[report.main].solver : report.chains[choice.chain];

  function add(solver, name, series, xs, values) {
    const line = seriesLine(series), mode = choice.x < 0 ? "markers" : lineMode(xs.length);
    const marker = { size: choice.x < 0 ? 10 : 4, color: line.color };
    const accuracy = values(`${solver}/accuracy`, 0), isApproximate = accuracy.includes(APPROXIMATE);
    if (isApproximate) marker.symbol = accuracy.map(own => own === APPROXIMATE ? "circle-open" : "circle");
    if (isApproximate) marker.size += 2;
    hasApproximations ||= isApproximate;
    if (arrays.has(`${solver}/${measure}`)) traces.push({ x: xs, y: values(`${solver}/${measure}`), name: plain(name), mode: isApproximate && mode === "lines" ? "lines+markers" : mode, line, marker });
    if (!arrays.has(`${solver}/${measure}_lower`)) return;
    for (const side of ["lower", "upper"]) traces.push({
      x: xs, y: values(`${solver}/${measure}_${side}`), name: plain(`${name} bounds`), legendgroup: `bounds ${series}`,
      showlegend: side === "upper", mode: choice.x < 0 ? "markers" : "lines", line: { ...line, width: 1 },
      marker: { ...marker, symbol: side === "upper" ? "triangle-down" : "triangle-up" },
      fill: side === "upper" && choice.x >= 0 ? "tonexty" : "none", fillcolor: `${line.color}14`,
    });
  }

  const chains = report.chains.map((_, chain) => chain);
  if (choice.x < 0) {
    for (const solver of solvers) add(solver, summary.solvers[solver].solver, solver, chains, (key, only) => chains.map(chain => read(key, choice.point)[only ?? chain] ?? null));
    layout = { title: titled("chain"), tickvals: chains, ticktext: report.chains.map(plain), range: [-0.5, chains.length - 0.5] };
    subject = "each chain";
  } else if (choice.chain < 0) {
    for (const chain of chains.slice(0, MOST_CHAINS)) add(report.main, report.chains[chain], chain, x.values, (key, only) => along(key, only ?? chain));
    if (chains.length > MOST_CHAINS) subject += `, the first ${MOST_CHAINS} chains`;
  } else {
    for (const solver of solvers) add(solver, summary.solvers[solver].solver, solver, x.values, (key, only) => along(key, only ?? choice.chain));
  }
  const name = measure.replace("_", " ");
  draw(measure, `${name[0].toUpperCase()}${name.slice(1)}: ${subject}`, [heldFixed(choice.x), hasApproximations && "open marks are approximations"].filter(Boolean).join("; "), traces, {
    xaxis: layout, yaxis: { title: titled(`${name}${unit}`), rangemode: "tozero", exponentformat: "e" },
  });
}

function drawCurves() {
  drawMeasure("throughput", " (per time unit)");
  drawMeasure("response_time", " (time units)");
  drawMeasure("loss_probability", "");
  const x = ordered(choice.x), shown = choice.x < 0 ? [] : stationOrder.slice(0, PALETTE.length);
  const loads = x.order.map(position => read("/loads", at([choice.x, position])));
  const title = shown.length < stationOrder.length ? `Utilization of the ${shown.length} leading stations` : "Utilization";
  draw("utilization", title, heldFixed(choice.x), shown.map(station => ({
    x: x.values, y: loads.map(own => own[station] ?? null), name: plain(report.candidates[station]),
    mode: lineMode(loads.length), line: { color: stationColour(station) }, marker: { size: 4 },
  })), { xaxis: x.layout, yaxis: { title: titled("utilization"), range: [0, 1.02], tickformat: ".0%", hoverformat: ".2%" } });
}
