// What a mouse gets from a chart, for keys and fingers: buttons for a range of dates, and the figures in a table.
"use strict";

const SPANS = { "5 years": 1826, "1 year": 365, "1 month": 31 };
const ROWS_AT_A_TIME = 300;

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// The formats that charts use, such as ".2%", ",.0f" and ".4g".
function written(value, form = ".4g") {
  if (typeof value !== "number") return plain(value ?? "");
  const [, digits, kind] = form.match(/\.(\d+)~?(.)/) ?? [, 4, "g"];
  const precision = "%f".includes(kind)
    ? { minimumFractionDigits: digits, maximumFractionDigits: digits }
    : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", { style: kind === "%" ? "percent" : "decimal", signDisplay: "negative", ...precision });
}

const onAxis = (axis, value) => written(axis.ticktext?.[value] ?? value, axis.hoverformat);
const titleOf = (axis, otherwise = "") => plain(axis.title?.text ?? otherwise);
const datesShown = (chart) => chart.layout.xaxis.range.map((end) => String(end).slice(0, 10));

// The header, the rows' keys, and what makes a row of its key. Only the dates in view are listed.
function figuresOf(chart) {
  const { xaxis, yaxis } = chart.layout;
  const traces = chart.data.filter((trace) => trace.visible !== false && trace.hoverinfo !== "skip");
  const [first] = chart.data;
  if (first.z) {
    const row = (at) => [plain(first.y[at]), ...first.z[at].map((value) => written(value, first.zhoverformat))];
    return { header: [titleOf(xaxis), ...first.x.map(plain)], keys: [...first.y.keys()], row };
  }
  if (first.text) {
    const keys = traces.flatMap((trace) => trace.text.map((text, at) =>
      [plain(text), plain(trace.name), onAxis(xaxis, trace.x[at]), onAxis(yaxis, trace.y[at])]));
    return { header: ["", "", titleOf(xaxis), titleOf(yaxis)], keys, row: (key) => key };
  }
  const [across, up] = first.orientation === "h" ? ["y", "x"] : ["x", "y"];
  const [keyAxis, valueAxis] = across === "x" ? [xaxis, yaxis] : [yaxis, xaxis];
  const columns = traces.map((trace) => {
    const values = (trace.stackgroup && trace.customdata) || trace[up];
    return new Map(trace[across].map((key, at) => [key, values[at]]).filter(([, value]) => value !== null));
  });
  let keys = [...new Set(columns.flatMap((column) => [...column.keys()]))].sort((a, b) => (a > b) - (a < b));
  const dated = keyAxis.type === "date";
  if (dated) {
    const [from, to] = datesShown(chart);
    keys = keys.filter((day) => from <= day && day <= to);
  }
  return {
    header: [titleOf(keyAxis, dated ? "Date" : ""), ...traces.map((trace) => plain(trace.meta ?? trace.name))],
    keys,
    row: (key) => [onAxis(keyAxis, key), ...columns.map((column) => onAxis(valueAxis, column.get(key)))],
  };
}

function listFigures(chart, box, more) {
  const { header, keys, row } = figuresOf(chart);
  box.replaceChildren();
  const table = add(box, "table");
  const headings = table.createTHead().insertRow();
  header.forEach((textContent, place) => add(headings, "th", { textContent, scope: "col", className: place ? "" : "label" }));
  const body = table.createTBody();
  more.onclick = () => {
    for (const key of keys.slice(body.rows.length, body.rows.length + ROWS_AT_A_TIME)) {
      const cells = body.insertRow();
      for (const text of row(key)) cells.insertCell().textContent = text;
    }
    const left = keys.length - body.rows.length;
    if (!left && document.activeElement === more) box.focus();
    more.hidden = !left;
    more.textContent = `More rows (${left.toLocaleString("en")} are left)`;
    hintAtScrolling();
  };
  more.onclick();
}

// Plotly would keep the scale of the whole run, on which one year is a flat line.
function scaleFor(chart, from, to) {
  let [low, high] = [Infinity, -Infinity];
  for (const trace of chart.data.filter((trace) => trace.visible !== false)) {
    if (trace.stackgroup || trace.fill) return null;
    // A line enters the view from its last point before it, and leaves for its first after it.
    const joined = trace.mode.includes("lines");
    trace.y.forEach((value, at) => {
      const [before, after] = joined ? [trace.x[at - 1], trace.x[at + 1]] : [];
      const seen = (trace.x[at] >= from || after > from) && (trace.x[at] <= to || before < to);
      if (seen && value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  if (!(low < high)) return null;
  if (chart.layout.yaxis.type === "log") [low, high] = [Math.log10(low), Math.log10(high)];
  return [low - (high - low) / 20, high + (high - low) / 20];
}

function addRanges(chart, tools, drawer) {
  const whole = datesShown(chart);
  const [first, last] = whole.map(Date.parse);
  const spans = Object.entries(SPANS).filter(([, days]) => days * DAY < last - first);
  if (!spans.length) return;
  const ticks = chart.layout.yaxis.tickvals ?? null;
  const inView = () => datesShown(chart).map(Date.parse);

  function showUntil(end, length) {
    length = Math.min(length, last - first);
    end = Math.min(Math.max(end, first + length), last);
    const range = [end - length, end].map(isoDate);
    const scale = length < last - first && scaleFor(chart, ...range);
    const y = scale ? { "yaxis.range": scale } : { "yaxis.autorange": true };
    Plotly.relayout(chart, { "xaxis.range": range, "yaxis.tickvals": scale ? null : ticks, ...y });
  }

  function move(direction) {
    const [from, to] = inView();
    showUntil(to + direction * (to - from), to - from);
  }

  add(tools, "button", { textContent: "All", onclick: () => showUntil(last, last - first) });
  for (const [textContent, days] of spans) {
    add(tools, "button", { textContent, onclick: () => showUntil(inView()[1], days * DAY) });
  }
  add(tools, "button", { textContent: "‹", ariaLabel: "Earlier", title: "Earlier", onclick: () => move(-1) });
  add(tools, "button", { textContent: "›", ariaLabel: "Later", title: "Later", onclick: () => move(1) });
  const said = add(tools, "output");
  const ends = ["From ", "To "].map((textContent, place) =>
    add(add(drawer, "label", { textContent }), "input", { type: "date", min: whole[0], max: whole[1], value: whole[place] }));
  drawer.onchange = () => {
    const [from, to] = ends.map((end) => end.valueAsNumber);
    // A year that is half typed is out of range.
    if (from < to && ends.every((end) => end.validity.valid)) showUntil(to, to - from);
  };
  chart.on("plotly_relayout", () => {
    const shown = datesShown(chart);
    said.textContent = shown.join() === whole.join() ? "" : shown.join(" to ");
    ends.forEach((end, place) => { if (end !== document.activeElement) end.value = shown[place]; });
  });
}

function addTools(chart) {
  const tools = Object.assign(document.createElement("div"), { className: "tools", role: "group" });
  const drawer = Object.assign(document.createElement("div"), { className: "figures", hidden: true });
  tools.ariaLabel = chart.ariaLabel;
  chart.nextElementSibling.after(tools, drawer);
  if (chart.layout.xaxis.type === "date") addRanges(chart, tools, drawer);
  const box = add(drawer, "div", { className: "scroll", tabIndex: 0 });
  add(drawer, "p", { className: "note hint" });
  const more = add(drawer, "button");
  const refresh = () => drawer.hidden || listFigures(chart, box, more);
  const toggle = add(tools, "button", { textContent: "Figures", ariaExpanded: "false" });
  toggle.onclick = () => {
    drawer.hidden = !drawer.hidden;
    toggle.ariaExpanded = String(!drawer.hidden);
    refresh();
  };
  chart.on("plotly_relayout", refresh);
  chart.on("plotly_restyle", refresh);
}
