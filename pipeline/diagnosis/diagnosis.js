// For each subject: the readings against their predictions, and one channel of both against time.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const CONFIG = { displayModeBar: false, responsive: true, showTips: false };

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const channelColour = (number) => colour("series").split(" ").at(number % colour("series").split(" ").length);
// plotly takes a bare number for local time, but leaves the zone of a text alone.
const utc = (ms) => new Date(ms).toISOString().slice(0, 23).replace("T", " ");
// plotly reads some markup in a name, and a cell's name is the user's.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const axis = (text) => ({ title: { text, standoff: 4 }, gridcolor: colour("line"), zeroline: false });
const titled = (words, unit) => (unit ? `${words}, ${unit}` : words);

function layout(more) {
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: colour("muted") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    margin: { l: 56, r: 10, t: 26, b: 40 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant", font: { size: 11 } },
    ...more,
  };
}

function drawScatter(plot, subject, match) {
  const traces = match.channels.flatMap((channel, number) => (channel ? [{
    x: channel.predicted, y: channel.read, name: plain(subject.names[number]), mode: "markers",
    marker: { size: 3, opacity: 0.7, color: channelColour(number) }, hoverinfo: "x+y+name",
  }] : []));
  const predicted = traces.flatMap((trace) => trace.x).filter((value) => value !== null);
  const ends = [Math.min, Math.max].map((extreme) => predicted.reduce((a, b) => extreme(a, b), predicted[0]));
  traces.push({ x: ends, y: ends, mode: "lines", line: { color: colour("ink"), width: 1, dash: "dot" }, showlegend: false, hoverinfo: "skip" });
  Plotly.react(plot, traces, layout({ xaxis: axis(titled("predicted", subject.unit)), yaxis: axis(titled("read", subject.unit)) }), CONFIG);
}

function drawAgainstTime(plot, subject, match, number) {
  const channel = match.channels[number];
  const x = match.t.map(utc);
  const traces = channel ? [
    { x, y: channel.predicted, name: "predicted", mode: "lines", line: { color: colour("muted"), width: 1 } },
    { x, y: channel.read, name: plain(`${subject.names[number]}, as read`), mode: "markers", marker: { size: 3, color: channelColour(number) } },
  ] : [];
  const shapes = subject.events.map(([start, stop]) => ({
    type: "rect", x0: utc(start), x1: utc(stop), yref: "paper", y0: 0, y1: 1, layer: "below",
    fillcolor: "rgba(224,138,30,0.15)", line: { color: colour("warm"), width: 1.5, dash: "dot" },
  }));
  const annotations = channel ? [] : [{ text: "This channel is left out.", xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false }];
  const xaxis = { ...axis(""), type: "date", visible: Boolean(channel) };
  const yaxis = { ...axis(subject.unit), visible: Boolean(channel) };
  Plotly.react(plot, traces, layout({ xaxis, yaxis, shapes, annotations }), CONFIG);
}

for (const section of document.querySelectorAll(".evidence")) {
  const subject = DATA[section.dataset.subject];
  const tabs = [...section.querySelectorAll(".tabs button")];
  const show = (number) => {
    tabs.forEach((tab, other) => tab.setAttribute("aria-pressed", other === number));
    section.querySelectorAll(".plot").forEach((plot, k) => drawAgainstTime(plot, subject, subject.matches[k], number));
  };
  section.querySelectorAll(".scatter").forEach((plot, k) => drawScatter(plot, subject, subject.matches[k]));
  tabs.forEach((tab, number) => tab.addEventListener("click", () => show(number)));
  show(subject.worst);
}
