// Drawing: colours, Plotly's settings, tables and selectors.

// Okabe and Ito's colours, then Paul Tol's; both sets are safe for the colour-blind.
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442",
  "#332288", "#882255", "#44aa99", "#999933", "#aa4499"];
const SERIES = ["#222222", "#882255", "#117733", "#332288", "#cc6677", "#999933", "#44aa99", "#aa4499"];
const DASHES = ["solid", "dash", "dot", "dashdot"];
const GREY = "#b8bec6";

// Stations take their colours in order of importance; past the palette they are grey.
const stationOrder = (summary.bottlenecks?.stations ?? []).map(each => report.candidates.indexOf(each.station));
const stationColour = station => PALETTE[stationOrder.indexOf(station)] ?? GREY;
const seriesLine = index => ({ color: SERIES[index % SERIES.length], dash: DASHES[index % DASHES.length], width: 2 });

// Plotly reads tags and entities in its labels, so names are escaped to stay text.
const plain = text => String(text).replace(/[&<>]/g, letter => `&#${letter.charCodeAt(0)};`);
const titled = text => ({ text: plain(text) });
const percent = value => value === null ? "none" : `${Number((100 * value).toPrecision(3))}%`;

function draw(id, title, subtitle, traces, layout) {
  const element = document.getElementById(id);
  if (!element) return;
  if (!traces.length) {
    Plotly.purge(element);
    return element.replaceChildren();
  }
  // An empty figure is hidden, and Plotly must measure a visible one.
  if (!element.firstChild) element.append(document.createElement("span"));
  const axis = own => ({ automargin: true, gridcolor: "#e8ecf0", zeroline: false, ...(own?.type === "log" && { minorloglabels: "none" }), ...own });
  Plotly.react(element, traces, {
    height: 400,
    margin: { t: 64, r: 16, b: 48, l: 56 },
    font: { family: "system-ui, sans-serif", size: 12 },
    title: { text: plain(title), subtitle: { text: plain(subtitle) || " " }, x: 0, xref: "container", y: 0.96, yanchor: "top", font: { size: 15 } },
    showlegend: true,
    ...layout,
    ...(layout.ternary ? {} : { xaxis: axis(layout.xaxis), yaxis: axis(layout.yaxis) }),
  }, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"].slice(0, layout.ternary ? 1 : 4)],
    toImageButtonOptions: { format: "svg", filename: id },
  });
}

function table(id, caption, header, rows) {
  const element = document.createElement("table");
  element.createCaption().textContent = caption;
  [header, ...rows].forEach((cells, index) => {
    const row = element.insertRow();
    for (const cell of cells) row.appendChild(document.createElement(index ? "td" : "th")).textContent = cell;
  });
  document.getElementById(id).replaceChildren(element);
}

// `options` is a list of [value, label].
function selector(form, id, text, options, current, change) {
  const label = document.createElement("label"), select = document.createElement("select");
  select.id = id;
  for (const [value, name] of options) select.add(new Option(name, value, false, value === current));
  select.addEventListener("change", () => {
    change(options[select.selectedIndex][0]);
    redraw();
  });
  label.append(text, select);
  document.getElementById(form).append(label);
}
