// The page as a whole: its tables, its menu, its address and its layout on paper.
"use strict";

// Many systems hide scroll bars, and a table that is cut off must not pass for a whole one.
function hintAtScrolling() {
  const hints = all(".scroll:has(table)").map((box) => [box, [
    box.scrollHeight > box.clientHeight + 1 && `down for all ${box.querySelector("tbody").rows.length} rows`,
    box.scrollWidth > box.clientWidth + 1 && "sideways for more columns",
  ].filter(Boolean).join(", and ")]);
  for (const [box, ways] of hints) box.nextElementSibling.textContent = ways && `Scroll ${ways}.`;
}

// The columns that say which row it is stay in view, unless they would leave no room for the rest.
function pinKeys() {
  for (const table of all("table[data-keys]").filter((table) => table.offsetParent)) {
    let left = 0;
    [...table.rows[0].cells].slice(0, Number(table.dataset.keys)).forEach((heading, place) => {
      const width = heading.getBoundingClientRect().width;
      const fits = left + width < 0.6 * table.parentElement.clientWidth;
      for (const row of place ? table.rows : []) {
        row.cells[place].classList.toggle("key", fits);
        row.cells[place].style.left = fits ? `${left}px` : "";
      }
      left += width;
    });
  }
}

// Draws what is in view for the first time, and fits the rest to its present width.
function draw() {
  for (const chart of all(".chart").filter((chart) => chart.clientWidth > 100)) {
    if (chart.data) {
      fitChart(chart);
    } else {
      drawChart(chart);
      addTools(chart);
    }
  }
  hintAtScrolling();
  pinKeys();
}

const collator = new Intl.Collator("en", { numeric: true });

// In a column that has numbers, a cell without one comes last.
function sortBy(header) {
  const body = header.closest("table").tBodies[0];
  const rising = header.ariaSort ? header.ariaSort === "descending" : header.classList.contains("label");
  for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
  header.ariaSort = rising ? "ascending" : "descending";
  const cells = [...body.rows].map((row) => row.cells[header.cellIndex]);
  const numeric = cells.some((cell) => "order" in cell.dataset);
  const keyOf = (cell) => (numeric ? Number(cell.dataset.order?.replace("inf", "Infinity")) : cell.textContent);
  const keyed = cells.map((cell) => ({ row: cell.parentElement, key: keyOf(cell) }));
  keyed.sort(({ key: a }, { key: b }) => {
    if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) - Number.isNaN(b);
    return (rising ? 1 : -1) * (numeric ? (a > b) - (a < b) : collator.compare(a, b));
  });
  for (const { row } of keyed) body.append(row);
}

// The address holds the menu's option and a place on the page, as in #show=fund&at=section-2.
const menu = document.querySelector("#choice select");

function show() {
  all(".panel").forEach((panel, index) => { panel.hidden = index !== menu.selectedIndex; });
  all("nav a").forEach((link, index) => {
    link.hash = new URLSearchParams({ show: menu.value, at: `section-${index + 1}` });
  });
  draw();
}

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const options = [...menu.options];
  const named = options.find((option) => option.value === address.get("show"));
  (named ?? options.find((option) => option.defaultSelected)).selected = true;
  show();
  const place = document.getElementById(address.get("at"));
  if (!place) return;
  // The next Tab must go on from there.
  if (place.id !== "choice") place.tabIndex = -1;
  (place.id === "choice" ? menu : place).focus({ preventScroll: true });
  place.scrollIntoView();
}

document.addEventListener("click", ({ target }) => {
  if (target.closest(".table th")) sortBy(target.closest("th"));
  // A link to the present address changes nothing, so the browser would not say that it was followed.
  else if (menu && target.hash && target.hash === location.hash) followAddress();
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
if (menu) {
  menu.addEventListener("change", () => {
    history.replaceState(null, "", `#${new URLSearchParams({ show: menu.value })}`);
    show();
  });
  addEventListener("hashchange", followAddress);
  followAddress();
} else {
  draw();
}
