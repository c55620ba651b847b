"use strict";
(() => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;

  const dates = {};

  function unpack(_, value) {
    if (value?.$floats !== undefined) {
      return Array.from(new Float32Array(bytes(value.$floats)), (x) => (Number.isFinite(x) ? +x.toPrecision(7) : null));
    }
    if (value?.$days !== undefined) {
      const days = new (value.width === 2 ? Uint16Array : Uint32Array)(bytes(value.$days));
      return Array.from(days, (day) => (dates[value.from + day] ??= new Date((value.from + day) * 864e5).toISOString().slice(0, 10)));
    }
    return value;
  }

  const template = JSON.parse(document.getElementById("chart-style").textContent);
  const touch = matchMedia("(pointer: coarse)").matches;
  const config = { displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]], showTips: false };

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
      const name = trace.name.replace(/&(lt|gt|amp|#36|#37);/g,
        (_, code) => ({ lt: "<", gt: ">", amp: "&", "#36": "$", "#37": "%" })[code]);
      const group = chart.data.flatMap((other, index) =>
        (index === trace.index || (trace.legendgroup && other.legendgroup === trace.legendgroup) ? [index] : []));
      button.append(swatch(trace), name);
      button.ariaPressed = "true";
      button.onclick = () => {
        const visible = button.ariaPressed === "false";
        button.ariaPressed = String(visible);
        Plotly.restyle(chart, { visible }, group);
      };
    }
    chart.before(legend);
  }

  // Many systems hide scroll bars, and a table that is cut off must not pass for a whole one.
  function hintAtScrolling() {
    const hints = all(".scroll").map((box) => [box, [
      box.scrollHeight > box.clientHeight + 1 && `down for all ${box.querySelector("tbody").rows.length} rows`,
      box.scrollWidth > box.clientWidth + 1 && "sideways for more columns",
    ].filter(Boolean).join(", and ")]);
    for (const [box, ways] of hints) box.nextElementSibling.textContent = ways && `Scroll ${ways}.`;
  }

  // Draws what is in view for the first time, and fits the rest to its present width.
  function draw() {
    hintAtScrolling();
    for (const chart of all(".chart").filter((chart) => chart.clientWidth > 100)) {
      if (chart.data) {
        const size = { width: chart.clientWidth, height: chart.clientHeight };
        if (size.width !== chart.layout.width || size.height !== chart.layout.height) Plotly.relayout(chart, size);
        continue;
      }
      const { data, layout } = JSON.parse(chart.nextElementSibling.textContent, unpack);
      if (layout.height) chart.style.height = `${layout.height}px`;
      const size = { width: chart.clientWidth, height: chart.clientHeight };
      // On a touch screen a drag must scroll the page.
      Plotly.newPlot(chart, data, { template, ...layout, ...size, showlegend: false, dragmode: !touch && "zoom" }, config);
      addLegend(chart);
    }
  }

  const collator = new Intl.Collator("en", { numeric: true });

  function sortBy(header) {
    const body = header.closest("table").tBodies[0];
    const rising = header.ariaSort ? header.ariaSort === "descending" : header.classList.contains("label");
    for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
    header.ariaSort = rising ? "ascending" : "descending";
    const keyed = [...body.rows].map((row) => {
      const cell = row.cells[header.cellIndex];
      return { row, key: "order" in cell.dataset ? Number(cell.dataset.order) : cell.textContent };
    });
    keyed.sort(({ key: a }, { key: b }) => {
      if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) - Number.isNaN(b);
      return (rising ? 1 : -1) * (typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b));
    });
    for (const { row } of keyed) body.append(row);
  }

  const menu = document.querySelector("#choice select");

  function choose(option) {
    menu.selectedIndex = option;
    all(".panel").forEach((panel, index) => { panel.hidden = index !== option; });
    draw();
  }

  menu?.addEventListener("change", () => choose(menu.selectedIndex));
  document.addEventListener("click", ({ target }) => {
    if (target.closest("th")) sortBy(target.closest("th"));
    else if (target.dataset?.option) choose(Number(target.dataset.option));
  });

  function layOut(onPaper) {
    document.body.classList.toggle("paper", onPaper);
    for (const details of all("details")) details.open = onPaper;
    // Paper cannot scroll, so a table that is too wide for it is shrunk.
    for (const table of all("table")) table.style.zoom = "";
    const excesses = all("table").map((table) => [table, table.offsetWidth / table.parentElement.clientWidth]);
    for (const [table, excess] of excesses) if (onPaper && excess > 1) table.style.zoom = 0.98 / excess;
    draw();
  }

  addEventListener("beforeprint", () => layOut(true));
  addEventListener("afterprint", () => layOut(false));
  addEventListener("resize", () => requestAnimationFrame(draw));
  draw();
})();
