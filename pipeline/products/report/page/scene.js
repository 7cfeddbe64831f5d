// The ground track and the view of the body, at the slider's moment. Vectors are in LVLH.
"use strict";

const MOMENTS = Object.fromEntries(
  Object.entries(DATA.moments).map(([name, text]) => [name, unpack(text, name === "t" ? Float64Array : Float32Array)]),
);
const [slider, canvas, track, play] = ["slider", "body", "track", "play"].map((id) => document.getElementById(id));
const INSTRUMENTS = DATA.instruments.map((instrument, number) => ({
  ...instrument, longitude: unpack(instrument.longitude), latitude: unpack(instrument.latitude),
  tone: colour("series").split(" ")[[7, 5, 6, 1, 0, 3][number % 6]],
}));
const camera = { azimuth: 0.75, elevation: 0.4 };

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const plus = (a, b, factor = 1) => a.map((value, k) => value + factor * b[k]);
const scaled = (a, factor) => plus([0, 0, 0], a, factor);
const rotated = (q, v) => plus(v, cross(q, plus(cross(q, v), v, q[3])), 2);
const rowOf = (name, row, width) => [...MOMENTS[name].subarray(row * width, (row + 1) * width)];

function mapLine(points, line) {
  const x = [], y = [];
  points.forEach(([longitude, latitude, piece], k) => {
    const before = points[k - 1];
    if (before && (Math.abs(longitude - before[0]) > 180 || piece !== before[2])) x.push(null), y.push(null);
    x.push(longitude), y.push(latitude);
  });
  return { x, y, line, mode: "lines", hoverinfo: "skip" };
}

function drawTrack() {
  const coast = DATA.coast.flatMap((line, piece) =>
    Array.from({ length: line.length / 2 }, (_, k) => [line[2 * k] / 10, line[2 * k + 1] / 10, piece]));
  const flown = (lit) => Array.from(MOMENTS.t, (_, k) =>
    [MOMENTS.lit[k] > 0.5 === lit ? MOMENTS.longitude[k] : NaN, MOMENTS.latitude[k], MOMENTS.piece[k]]);
  const axis = (limit) => ({ range: [-limit, limit], tick0: 0, dtick: 60, ticksuffix: "°", gridcolor: colour("line"), zeroline: false });
  const now = (color, size) => ({ x: [], y: [], mode: "markers", showlegend: false, marker: { size, color, line: { width: 2, color: colour("card") } } });
  const traces = [
    { ...mapLine(coast, { color: colour("muted"), width: 0.7 }), opacity: 0.7, showlegend: false },
    { ...mapLine(flown(true), { color: colour("warm"), width: 2 }), name: "in sunlight" },
    { ...mapLine(flown(false), { color: colour("accent"), width: 2 }), name: "in eclipse" },
    ...INSTRUMENTS.map(({ name, longitude, latitude, tone }) => ({
      name: legendText(name) + (latitude.some(Number.isFinite) ? "" : " (never on the Earth)"), x: longitude, y: latitude,
      mode: "markers", marker: { size: 3, color: tone }, hovertemplate: "%{y:.2f}, %{x:.2f}",
    })),
    ...INSTRUMENTS.map(({ tone }) => now(tone, 10)),
    now(colour("ink"), 11),
  ].map((trace) => ({ hoverinfo: "skip", ...trace, ...(trace.hovertemplate ? { hoverinfo: "all" } : {}) }));
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant", font: { size: 11 } };
  const layout = { ...baseLayout(), legend, margin: { l: 40, r: 20, t: 28, b: 26 }, xaxis: axis(180), yaxis: axis(90) };
  Plotly.newPlot(track, traces, layout, { ...CONFIG, doubleClick: "reset" });
}

// Each thing to draw has a depth, and the farthest is painted first.
function boxFaces(axes, sun, view) {
  const series = colour("series").split(" ");
  return axes.flatMap((axis, k) => [1, -1].map((sign) => {
    const normal = scaled(axis, sign);
    const corners = [[1, 1], [1, -1], [-1, -1], [-1, 1]].map(([a, b]) =>
      view.project(scaled(plus(plus(normal, axes[(k + 1) % 3], a), axes[(k + 2) % 3], b), 0.3)));
    const paint = (pen) => {
      if (dot(normal, view.toward) <= 0) return;
      pen.beginPath();
      corners.forEach((corner) => pen.lineTo(...corner));
      pen.closePath();
      const shadow = `rgba(10,15,30,${0.25 * (1 - Math.max(dot(normal, sun), 0))})`;
      for (const fillStyle of ["#e8ecf2", ...(sign > 0 ? [`${series[k]}55`] : []), shadow]) Object.assign(pen, { fillStyle }).fill();
      Object.assign(pen, { strokeStyle: colour("card"), lineWidth: 1 }).stroke();
    };
    return { depth: 0, paint };
  }));
}

function arrow(direction, from, to, label, tone, view) {
  const [tail, tip] = [from, to].map((length) => view.project(scaled(direction, length)));
  const heading = Math.atan2(tip[1] - tail[1], tip[0] - tail[0]);
  const text = [tip[0] + (6 + 4 * label.length) * Math.cos(heading), tip[1] + 13 * Math.sin(heading)];
  const paint = (pen) => {
    Object.assign(pen, { strokeStyle: tone, fillStyle: tone, lineWidth: 2, lineCap: "round" }).beginPath();
    for (const spread of [-0.4, 0.4]) {
      pen.moveTo(tip[0] - 9 * Math.cos(heading + spread), tip[1] - 9 * Math.sin(heading + spread));
      pen.lineTo(...tip);
    }
    pen.lineTo(...tail);
    pen.stroke();
    Object.assign(pen, { strokeStyle: colour("card"), lineWidth: 3 }).strokeText(label, ...text);
    pen.fillText(label, ...text);
  };
  return { depth: dot(direction, view.toward), paint };
}

// A boresight often lies along an axis or the nadir, so it is a dashed line behind them, and is named in the key.
function sightLine(direction, tone, view) {
  const paint = (pen) => {
    pen.save();
    Object.assign(pen, { strokeStyle: tone, lineWidth: 6, lineCap: "butt", globalAlpha: 0.55 }).setLineDash([5, 3]);
    pen.beginPath();
    for (const length of [0.3, 1.1]) pen.lineTo(...view.project(scaled(direction, length)));
    pen.stroke();
    pen.restore();
  };
  return { depth: dot(direction, view.toward) - 1e-6, paint };
}

function drawBody(row) {
  const [width, height, pen] = [canvas.clientWidth, canvas.clientHeight, canvas.getContext("2d")];
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: `600 ${width < 200 ? 10 : 13}px system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
  const { azimuth, elevation } = camera;
  const right = [Math.cos(azimuth), -Math.sin(azimuth), 0];
  const toward = [Math.sin(azimuth) * Math.cos(elevation), Math.cos(azimuth) * Math.cos(elevation), -Math.sin(elevation)];
  const size = Math.min(width, height) * (width < 200 ? 0.3 : 0.34);
  const view = { toward, project: (v) => [width / 2 + size * dot(v, right), height / 2 - size * dot(v, cross(toward, right))] };

  const [body, sun, lit] = [rowOf("body", row, 4), rowOf("sun", row, 3), MOMENTS.lit[row]];
  const things = [
    arrow(sun, 0.52, 1.12, lit > 0.5 ? "Sun" : "(Sun)", lit > 0.5 ? colour("warm") : colour("muted"), view),
    arrow(rowOf("field", row, 3), 0.52, 1.12, "Field", colour("series").split(" ")[3], view),
    arrow([0, 0, 1], 0.52, 1.12, "Nadir", colour("ink"), view),
    arrow([1, 0, 0], 0.52, 1.12, "Flight", colour("muted"), view),
  ];
  if (Number.isNaN(body[0])) {
    Object.assign(pen, { fillStyle: colour("none") }).fillText("No attitude", width / 2, height / 2);
  } else {
    const axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]].map((axis) => rotated(body, axis));
    const tones = colour("series").split(" ");
    things.push(...boxFaces(axes, scaled(sun, lit), view), ...axes.map((axis, k) => arrow(axis, 0.3, 0.8, `+${"XYZ"[k]}`, tones[k], view)));
    things.push(...INSTRUMENTS.map(({ boresight, tone }) => sightLine(rotated(body, boresight), tone, view)));
  }
  things.sort((a, b) => a.depth - b.depth).forEach(({ paint }) => paint(pen));
}

function showMoment(row) {
  slider.value = row;
  const sigma = Number.isNaN(MOMENTS.sigma[row]) ? "" : `, sigma ${MOMENTS.sigma[row].toPrecision(2)}°`;
  document.getElementById("clock").textContent = `${utc(MOMENTS.t[row]).slice(0, 19)} UTC${sigma}`;
  drawBody(row);
  placeCursor(MOMENTS.t[row]);
  const marked = [...INSTRUMENTS, MOMENTS];
  const places = { x: marked.map(({ longitude }) => [longitude[row]]), y: marked.map(({ latitude }) => [latitude[row]]) };
  Plotly.restyle(track, places, marked.map((_, k) => track.data.length - marked.length + k));
}

let playing = null;
play.addEventListener("click", () => {
  playing = playing ? clearInterval(playing) : setInterval(() => showMoment((slider.valueAsNumber + 1) % MOMENTS.t.length), 80);
  play.textContent = playing ? "Pause" : "Play";
});
slider.max = MOMENTS.t.length - 1;
slider.addEventListener("input", () => showMoment(slider.valueAsNumber));
document.addEventListener("moment", ({ detail }) => {
  const distances = MOMENTS.t.map((time) => Math.abs(time - detail));
  showMoment(distances.indexOf(Math.min(...distances)));
});
canvas.addEventListener("pointermove", (event) => {
  if (!event.buttons) return;
  camera.azimuth -= event.movementX / 100;
  camera.elevation = Math.min(Math.max(camera.elevation + event.movementY / 100, -1.5), 1.5);
  drawBody(slider.valueAsNumber);
});
addEventListener("resize", () => drawBody(slider.valueAsNumber));
for (const { name, tone } of INSTRUMENTS) {
  const entry = document.querySelector("#scene .key").appendChild(document.createElement("span"));
  entry.append(Object.assign(document.createElement("i"), { style: `--tone: ${tone}` }), name);
}
drawTrack();
showMoment(Math.max(MOMENTS.body.findIndex((value) => !Number.isNaN(value)), 0) >> 2);
