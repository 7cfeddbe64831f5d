// The plots against time. They share one axis, and tell the page's other parts of a chosen moment.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
const LONGEST_NAME = 24;
const IS_NARROW = innerWidth < 700;
// The legends stand in the right margin, which all the plots share so that their times line up. A phone has them above.
const MARGIN = IS_NARROW ? { l: 46, r: 6, t: 26, b: 40 } : { l: 62, r: 110, t: 6, b: 40 };
const LANE_PX = 66;
const LANE_PITCH = 1.3; // of a lane's range of values; the rest holds its name

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const unpack = (text, Type = Float32Array) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
// plotly takes a bare number for local time, but leaves the zone of a text alone.
const utc = (ms) => new Date(ms).toISOString().slice(0, 23).replace("T", " ");
const fromUtc = (text) => Date.parse(`${text.replace(" ", "T")}${text.length === 13 ? ":00" : ""}${text.length > 10 ? "Z" : ""}`);
const padded = ([start, stop]) => [start - (stop - start) / 200 - 500, stop + (stop - start) / 200 + 500];

const timePlots = [];
let shownSpan = padded(DATA.span);
let cursorTime = null;

function baseLayout() {
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: colour("muted") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("ink") } },
  };
}

function timeLayout() {
  return {
    ...baseLayout(),
    margin: { ...MARGIN, autoexpand: false },
    xaxis: { type: "date", range: shownSpan.map(utc), tickangle: 0, gridcolor: colour("line"), hoverformat: "%Y-%m-%d %H:%M:%S" },
  };
}

function valueRange(view, log) {
  let low = view.band ? -1.5 * view.band : Infinity;
  let high = -low;
  for (const trace of view.traces.filter((each) => each.style !== "rejected")) {
    trace.y.forEach((value, k) => {
      const scaled = log ? Math.log10(value) : value;
      if (trace.t[k] < shownSpan[0] || trace.t[k] > shownSpan[1] || !Number.isFinite(scaled)) return;
      low = Math.min(low, scaled);
      high = Math.max(high, scaled);
    });
  }
  if (low > high) return [0, 1];
  const room = Math.max((high - low) * 0.06, Math.abs(high) * 1e-6) || 1;
  return [low - room, high + room];
}

// plotly reads some markup in a name, and a cell's name is the user's. Long names often differ only at one end.
function legendText(name) {
  const short = name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME / 2 - 1)}…${name.slice(-LONGEST_NAME / 2)}` : name;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

// Residuals would hide each other, so each has a lane. The lanes are shifted down one axis, by this much for each.
const laneShift = (lane, [low, high]) => -lane * LANE_PITCH * (high - low);

function lineTrace(trace, number, view, [low, high]) {
  const shift = laneShift(trace.lane, [low, high]);
  const common = { name: legendText(trace.name), x: trace.dates, customdata: [...trace.y], hovertemplate: "%{customdata:.5g}" };
  if (trace.style === "rejected") {
    // One wild sample must not flatten the rest, so it is drawn at the edge, with its value on hover.
    const y = Array.from(trace.y, (value) => Math.min(Math.max(value, low), high) + shift);
    const marker = { symbol: "x-thin", size: 6, line: { width: 1.2, color: colour("ink") } };
    return { ...common, y, marker, mode: "markers", cliponaxis: false };
  }
  const series = colour("series").split(" ");
  const line = { color: trace.style ? colour(trace.style) : series[number % series.length], width: view.band ? 1 : 1.4 };
  if (trace.style === "ink") line.dash = "dot";
  // Where samples are few, a line alone would suggest more than is known.
  const sparse = trace.t.filter((time) => time >= shownSpan[0] && time <= shownSpan[1]).length < 200;
  const y = shift ? Array.from(trace.y, (value) => value + shift) : trace.y;
  return { ...common, y, line, mode: sparse ? "lines+markers" : "lines", marker: { size: 4 } };
}

function laneLayout(view, range, yaxis) {
  const lanes = view.traces.filter((trace) => trace.style !== "rejected");
  const [low, high] = range;
  const tick = Number((0.6 * Math.min(-low, high)).toPrecision(1));
  const ticks = tick > (high - low) / 5 ? [-tick, 0, tick] : [0, Number((0.7 * (high > -low ? high : low)).toPrecision(1))];
  const shifts = lanes.map((trace) => laneShift(trace.lane, range));
  return {
    margin: { ...MARGIN, t: 6, autoexpand: false },
    showlegend: false,
    yaxis: {
      ...yaxis,
      range: [low + shifts.at(-1), low + LANE_PITCH * (high - low)],
      tickvals: shifts.flatMap((shift) => ticks.map((value) => value + shift)),
      ticktext: shifts.flatMap(() => ticks.map((value) => String(value).replace("-", "−"))),
    },
    shapes: shifts.map((shift) => ({
      type: "rect", xref: "paper", x0: 0, x1: 1, y0: shift - view.band, y1: shift + view.band,
      layer: "below", fillcolor: "rgba(40,160,100,0.13)", line: { width: 0 },
    })),
    annotations: lanes.map((trace, k) => ({
      text: legendText(trace.name), xref: "paper", x: 0, xanchor: "left", y: high + shifts[k], yanchor: "bottom",
      showarrow: false, borderpad: 0, xshift: 8, yshift: -4, font: { size: 12, weight: 600, color: colour("ink") },
    })),
  };
}

function shading(name) {
  const visible = DATA.spans[name].filter(([start, stop]) => stop >= shownSpan[0] && start <= shownSpan[1]);
  return {
    x: visible.flatMap(([start, stop]) => [start, start, stop, stop].map(utc)),
    y: visible.flatMap(() => [0, 1, 1, 0]),
    fillcolor: name === "diverged" ? "rgba(220,60,60,0.18)" : "rgba(110,125,150,0.16)",
    yaxis: "y2", fill: "tozeroy", mode: "none", hoverinfo: "skip", showlegend: false,
  };
}

// A step is a line, and a stretch is a bar along the top between two lines. Each has its number among the findings.
function withEvents(layout) {
  const events = DATA.events.filter(({ span }) => span[1] >= shownSpan[0] && span[0] <= shownSpan[1]);
  const line = (x0, x1, y0, style) => ({ type: "line", x0: utc(x0), x1: utc(x1), yref: "paper", y0, y1: 1, line: { color: colour("warm"), ...style } });
  const shapes = events.flatMap(({ span: [start, stop] }) => [
    ...[...new Set([start, stop])].map((time) => line(time, time, 0, { width: 1.5, dash: "dot" })),
    line(start, stop, 1, { width: 4 }),
  ]);
  // Findings of nearly one moment share a label.
  const labels = [];
  for (const { number, span } of [...events].sort((a, b) => a.span[0] - b.span[0])) {
    const time = Math.max(span[0], shownSpan[0]);
    if (labels.length && time - labels.at(-1).time < (shownSpan[1] - shownSpan[0]) / 40) labels.at(-1).numbers.push(number);
    else labels.push({ time, numbers: [number] });
  }
  const annotations = labels.map(({ time, numbers }) => ({
    text: numbers.sort((a, b) => a - b).join(", "), x: utc(time), xanchor: "left",
    yref: "paper", y: 1, yanchor: "top", showarrow: false,
    bgcolor: colour("warm"), borderpad: 1, font: { size: 11, weight: 600, color: "#1c2430" },
  }));
  return { ...layout, shapes: [...(layout.shapes ?? []), ...shapes], annotations: [...(layout.annotations ?? []), ...annotations] };
}

function drawPanel(plot, panel, view) {
  const [lowest, highest] = valueRange(view, true);
  const log = view.log && highest - lowest > 1; // less than a decade reads better on a plain axis
  const range = valueRange(view, log);
  const ticks = log ? { type: "log", dtick: range[1] - range[0] > 2 ? 1 : "D2", tickformat: "~g" } : {};
  const yaxis = { title: { text: view.unit, standoff: 4 }, range, fixedrange: true, gridcolor: colour("line"), zeroline: false, ...ticks };
  const place = IS_NARROW ? { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemwidth: 30 } : { x: 1.005, y: 1 };
  const layout = {
    ...timeLayout(),
    yaxis,
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    hovermode: "x unified",
    showlegend: true,
    legend: { ...place, font: { size: 11 }, uirevision: panel.views.indexOf(view) + 1 },
    ...(view.band ? laneLayout(view, range, yaxis) : {}),
  };
  const traces = view.traces.map((trace, number) => lineTrace(trace, number, view, range));
  return Plotly.react(plot, [...traces, ...panel.shade.map(shading)], withEvents(layout), CONFIG);
}

function drawTimeline(plot) {
  const pixel = (shownSpan[1] - shownSpan[0]) / plot.clientWidth;
  const traces = ["none", "degraded", "good"].sort((a, b) => covered(b) - covered(a)).map((grade) => ({
    x: DATA.spans[grade].flatMap(([start, stop]) => [utc(start), utc(Math.max(stop, start + 1.5 * pixel)), null]),
    y: DATA.spans[grade].flatMap(() => [0, 0, null]),
    mode: "lines", line: { color: colour(grade), width: 12 }, hoverinfo: "none",
  }));
  const layout = { ...timeLayout(), margin: { ...MARGIN, t: 6, autoexpand: false }, showlegend: false, yaxis: { visible: false, fixedrange: true } };
  return Plotly.react(plot, traces, withEvents(layout), CONFIG);
}

// The rarest grade is drawn last, so that it is never hidden.
const covered = (grade) => DATA.spans[grade].reduce((sum, [start, stop]) => sum + stop - start, 0);

function placeCursor(time) {
  cursorTime = time;
  const share = (time - shownSpan[0]) / (shownSpan[1] - shownSpan[0]);
  for (const { cursor } of timePlots) {
    cursor.hidden = !(share >= 0 && share <= 1);
    cursor.style.left = `calc(${MARGIN.l}px + ${share} * (100% - ${MARGIN.l + MARGIN.r}px))`;
  }
}

function zoom(span) {
  shownSpan = span;
  timePlots.forEach(({ draw }) => draw());
  placeCursor(cursorTime);
}

const choose = (time) => document.dispatchEvent(new CustomEvent("moment", { detail: time }));

function addTimePlot(plot, draw) {
  draw();
  const cursor = plot.appendChild(Object.assign(document.createElement("div"), { className: "cursor", hidden: true }));
  timePlots.push({ draw, cursor });
  plot.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) zoom(plot.layout.xaxis.range.map(fromUtc));
  });
  plot.on("plotly_doubleclick", showAll);
  plot.on("plotly_click", ({ points }) => choose(fromUtc(points[0].x)));
}

function showAll() {
  if (passes) passes.selectedIndex = 0;
  zoom(padded(DATA.span));
}

function showPass(index) {
  passes.selectedIndex = (index + passes.length) % passes.length;
  if (!passes.value) return showAll();
  showSpan(passes.value);
}

function showSpan(text, widening = 0) {
  const [start, stop] = text.split(" ").map(Number);
  const room = widening * Math.max(stop - start, 60_000);
  zoom(padded([start - room, stop + room]));
  choose((start + stop) / 2);
}

function addPanel(figure) {
  const panel = DATA.panels[figure.dataset.panel];
  for (const trace of panel.views.flatMap((view) => view.traces)) {
    trace.t = unpack(trace.t, Float64Array);
    trace.y = unpack(trace.y);
    trace.dates = Array.from(trace.t, utc);
  }
  const plot = figure.querySelector(".plot");
  const tabs = [...figure.querySelectorAll(".tabs button")];
  let view = panel.views[0];
  const lanes = 1 + Math.max(...view.traces.map((trace) => trace.lane));
  if (lanes > 2) plot.style.height = `${lanes * LANE_PX + MARGIN.b}px`;
  const draw = () => drawPanel(plot, panel, view);
  tabs.forEach((tab, number) => tab.addEventListener("click", () => {
    tabs.forEach((other) => other.setAttribute("aria-pressed", other === tab));
    view = panel.views[number];
    draw();
  }));
  addTimePlot(plot, draw);
}

const passes = document.getElementById("passes");
const timeline = document.getElementById("timeline");
addTimePlot(timeline, () => drawTimeline(timeline));
document.querySelectorAll("figure.panel").forEach(addPanel);
document.getElementById("reset").addEventListener("click", showAll);
document.querySelectorAll("#limits button, #findings button").forEach((button) => button.addEventListener("click", () => showSpan(button.value, 0.25)));
if (passes) {
  passes.addEventListener("change", () => showPass(passes.selectedIndex));
  document.getElementById("earlier").addEventListener("click", () => showPass(passes.selectedIndex - 1));
  document.getElementById("later").addEventListener("click", () => showPass(passes.selectedIndex + 1));
}
