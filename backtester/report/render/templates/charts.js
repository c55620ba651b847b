// Draws a chart from the JSON beside it, with a legend of our own.
"use strict";

const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const DAY = 864e5;
const isoDate = (time) => new Date(time).toISOString().slice(0, 10);

// A user's text as it was before it was escaped for plotly.
const plain = (text) => String(text).replace(/&(lt|gt|amp|#36|#37);/g,
  (_, code) => ({ lt: "<", gt: ">", amp: "&", "#36": "$", "#37": "%" })[code]);

const isoDates = {};

// The reverse of `_packed` in html.py.
function unpacked(json) {
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
  const calendars = [];
  return JSON.parse(json, (_, value) => {
    if (value?.$floats !== undefined) {
      const floats = new (value.width === 4 ? Float32Array : Float64Array)(bytes(value.$floats));
      return Array.from(floats, (x) => (Number.isFinite(x) ? x : null));
    }
    if (value?.$steps !== undefined) {
      let day = value.from;
      const steps = new (value.width === 1 ? Int8Array : Int32Array)(bytes(value.$steps));
      calendars.push(Array.from(steps, (step) => (isoDates[day += step] ??= isoDate(day * DAY))));
      return calendars.at(-1);
    }
    return value?.$calendar === undefined ? value : calendars[value.$calendar];
  });
}

const DASHES = { solid: "", dot: "2,2", dash: "6,3", dashdot: "8,2,2,2", longdash: "12,4" };
const SYMBOLS = {
  square: "M10 2h8v8h-8z",
  diamond: "M14 1l5 5-5 5-5-5z",
  "triangle-up": "M14 1l5 9H9z",
  "triangle-down": "M14 11l5-9H9z",
  x: "M9 3l2-2 3 3 3-3 2 2-3 3 3 3-2 2-3-3-3 3-2-2 3-3z",
  cross: "M12.5 1h3v3.5H19v3h-3.5V11h-3V7.5H9v-3h3.5z",
  circle: "M10 6a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
};

const HATCHES = {
  "/": "M5 12l12-12M11 12l12-12",
  "\\": "M5 0l12 12M11 0l12 12",
  x: "M8 0l12 12M8 12l12-12",
  "-": "M4 4h20M4 8h20",
  "|": "M9 0v12M14 0v12M19 0v12",
  "+": "M4 6h20M10 0v12M18 0v12",
  ".": "M9 4h.5M14 4h.5M19 4h.5M9 8h.5M14 8h.5M19 8h.5",
};

function swatch(trace) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  const add = (attributes) => {
    const path = svg.appendChild(document.createElementNS(svg.namespaceURI, "path"));
    for (const [name, value] of Object.entries(attributes)) path.setAttribute(name, value);
  };
  if (trace.type !== "scatter" || trace.stackgroup) {
    add({ d: "M4 0h20v12H4z", fill: trace.fillcolor ?? trace.marker?.color });
    const hatch = HATCHES[(trace.fillpattern ?? trace.marker?.pattern)?.shape];
    if (hatch) add({ d: hatch, stroke: "white", "stroke-width": 1.2, "stroke-linecap": "round" });
    return svg;
  }
  if (trace.mode.includes("lines")) {
    const { color, width, dash } = trace.line;
    add({ d: "M0 6h28", stroke: color, "stroke-width": width + 0.6, "stroke-dasharray": DASHES[dash] ?? dash });
  }
  if (trace.mode.includes("markers")) add({ d: SYMBOLS[trace.marker.symbol] ?? SYMBOLS.circle, fill: trace.marker.color });
  return svg;
}

// Plotly's own legend cuts long names off and covers the chart on a phone; this one wraps like text.
function addLegend(chart) {
  const shown = chart._fullData.filter((trace) => trace.visible && chart.data[trace.index].name
    && chart.data[trace.index].showlegend !== false);
  if (shown.length < (shown[0]?.stackgroup ? 1 : 2)) return;
  shown.sort((a, b) => (chart.data[a.index].legendrank ?? 1000) - (chart.data[b.index].legendrank ?? 1000));
  const legend = document.createElement("div");
  legend.className = "legend";
  for (const trace of shown) {
    const button = legend.appendChild(document.createElement("button"));
    const group = chart.data.flatMap((other, index) =>
      (index === trace.index || (trace.legendgroup && other.legendgroup === trace.legendgroup) ? [index] : []));
    button.append(swatch(trace), plain(trace.name));
    button.ariaPressed = "true";
    button.onclick = () => {
      const visible = button.ariaPressed === "false";
      button.ariaPressed = String(visible);
      Plotly.restyle(chart, { visible }, group);
    };
  }
  chart.before(legend);
}

const template = JSON.parse(document.getElementById("chart-style").textContent);
const sizeOf = (chart) => ({ width: chart.clientWidth, height: chart.clientHeight });

function drawChart(chart) {
  const { data, layout } = unpacked(chart.nextElementSibling.textContent);
  if (layout.height) chart.style.height = `${layout.height}px`;
  // On a touch screen a drag must scroll the page.
  const dragmode = !matchMedia("(pointer: coarse)").matches && "zoom";
  const config = { displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]], showTips: false };
  Plotly.newPlot(chart, data, { template, ...layout, ...sizeOf(chart), showlegend: false, dragmode }, config);
  addLegend(chart);
}

function fitChart(chart) {
  const size = sizeOf(chart);
  if (size.width !== chart.layout.width || size.height !== chart.layout.height) Plotly.relayout(chart, size);
}
