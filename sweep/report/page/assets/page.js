// The selectors, and the first drawing.

const varying = axes.flatMap((axis, index) => axis.labels.length > 1 ? index : []);

function redraw() {
  if (choice.y === choice.x) choice.y = varying.find(axis => axis !== choice.x) ?? -1;
  const second = document.getElementById("select-y");
  if (second) second.value = choice.y;
  drawBottlenecks();
  drawCurves();
  drawErrors();
}

const preferred = [axisNamed("population"), ...varying.filter(axis => axis !== mixAxis), mixAxis].filter(axis => varying.includes(axis));
choice.x = preferred[0] ?? -1;
choice.y = [report.closed.length === 2 ? mixAxis : -1, ...preferred].find(axis => varying.includes(axis) && axis !== choice.x) ?? -1;
choice.chain = summary.solvers.length > 1 || report.chains.length === 1 ? report.closed[0] ?? 0 : -1;
choice.solver = compared[0];
choice.error = errorMeasures[0];
if (mixAxis >= 0) {
  // The most even mix, so that no chain starts out empty.
  const least = report.shares.map(shares => Math.min(...shares));
  choice.point[mixAxis] = least.indexOf(Math.max(...least));
}

const axisOptions = varying.map(axis => [axis, axes[axis].name]);
if (varying.length > 1) selector("selectors", "select-x", "Plot along", axisOptions, choice.x, axis => choice.x = axis);
if (varying.length > 2) selector("selectors", "select-y", "and", axisOptions, choice.y, axis => choice.y = axis);
for (const axis of varying) {
  const options = axes[axis].labels.map((label, position) => [position, label]);
  selector("selectors", `axis-${axes[axis].name}`, axes[axis].name, options, choice.point[axis], position => choice.point[axis] = position);
}
if (report.chains.length > 1 && choice.x >= 0) {
  const options = [[-1, "all"], ...report.chains.map((name, chain) => [chain, name])];
  selector("selectors", "select-chain", "Chain", options, choice.chain, chain => choice.chain = chain);
}
if (compared.length) {
  const solvers = compared.map(solver => [solver, summary.solvers[solver].solver]);
  selector("error-selectors", "select-solver", "Solver", solvers, choice.solver, solver => choice.solver = solver);
  selector("error-selectors", "select-error", "Error", errorMeasures.map(name => [name, name]), choice.error, name => choice.error = name);
}
redraw();
