"use strict";
// Users' names reach the page only through textContent and attributes.
const { explorer, table, shown: opening, recommended } = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const PAGE = 25, MISSING = 65535;
const WIDTH = 300, HEIGHT = 190, LEFT = 56, RIGHT = 286, TOP = 8, BOTTOM = 168;

function add(parent, tag, attributes, text) {
  const namespace = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const element = parent.appendChild(document.createElementNS(namespace, tag));
  for (const [name, value] of Object.entries(attributes ?? {})) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

function shown(value, digits = 4) {
  if (typeof value !== "number") return value === null ? "" : String(value);
  const short = Number(value.toPrecision(digits)), size = Math.abs(short);
  return size >= 1e6 || (size && size < 1e-4) ? short.toExponential() : String(short);
}

function ticks(low, high) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = unit * [1, 2, 5, 10, 20].find((each) => (high - low) / (unit * each) <= 5);
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

// From days since 1970. Over a few days, the hours matter.
function dateLabel(days, span) {
  const at = span > 4 ? Math.round(days) : days, text = new Date(at * 864e5).toISOString();
  return [at, span > 4 ? text.slice(0, 10) : text.slice(5, 16).replace("T", " ")];
}

function makePanel(panel) {
  const bytes = Uint8Array.from(atob(panel.codes), (letter) => letter.charCodeAt(0));
  const codes = new DataView(bytes.buffer), count = panel.x.length;
  const curve = (run, part) => panel.x.flatMap((x, i) => {
    const code = codes.getUint16(2 * ((3 * run + part) * count + i), true);
    return code === MISSING ? [] : [[x, panel.low + code * panel.step]];
  });
  // Beside this run's whole band, the axis holds nearly every run's mean, so that it seldom moves.
  const heights = (points) => points.map(([, y]) => y);
  const means = Float64Array.from(explorer.runs.flatMap((_, run) => heights(curve(run, 0)))).sort();
  const usual = heights([...panel.marks, ...[0, 1, 2].flatMap((part) => curve(explorer.first, part))]);
  if (means.length) usual.push(...[0.1, 0.9].map((share) => means[Math.floor(share * means.length)]));
  const bars = panel.levels.length > 0, place = panel.log ? Math.log10 : (x) => x;
  const [start, end] = bars ? [-0.5, count - 0.5] : [panel.x[0], panel.x.at(-1)].map(place);
  const across = (x) => LEFT + ((RIGHT - LEFT) * (place(x) - start)) / (end - start);
  const decades = ticks(start, end).filter((x) => end - start < 1.5 || Number.isInteger(x));
  const labels = bars ? panel.levels.map((text, x) => [x, text.slice(0, Math.max(2, 36 / count))])
    : panel.date ? [0.15, 0.5, 0.85].map((share) => dateLabel(start + share * (end - start), end - start))
    : (panel.log ? decades.map((x) => 10 ** x) : ticks(start, end))
      .map((x) => [x, shown(x, panel.log ? 2 : 8)]);
  const figure = add(byId("panels"), "figure"), held = panel.held && `, at ${panel.held}`;
  add(figure, "h3", null, panel.label);
  const name = [panel.label, panel.along + held].filter(Boolean).join(" against ");
  const svg = add(figure, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": name });
  add(figure, "figcaption", null, panel.along + held);

  return (run) => {
    const drawn = [...usual, ...[0, 1, 2].flatMap((part) => heights(curve(run, part)))];
    const [least, most] = drawn.length ? [Math.min(...drawn), Math.max(...drawn)] : [0, 1];
    const margin = 0.1 * (most - least) || 1, low = least - margin, high = most + margin;
    const up = (y) => BOTTOM - ((BOTTOM - TOP) * (y - low)) / (high - low);
    const shape = (tag, name, points) => add(svg, tag,
      { class: name, points: points.map(([x, y]) => `${across(x)},${up(y)}`).join(" ") });

    svg.replaceChildren();
    for (const y of ticks(low, high)) {
      add(svg, "line", { class: "rule", x1: LEFT, x2: RIGHT, y1: up(y), y2: up(y) });
      add(svg, "text", { x: LEFT - 5, y: up(y) + 4, "text-anchor": "end" }, shown(y, 8));
    }
    for (const [x, text] of labels) {
      add(svg, "text", { x: across(x), y: BOTTOM + 14, "text-anchor": "middle" }, text);
    }
    // A category's field is a short level line at each level, and any other is one curve.
    const pieces = (points) =>
      (bars ? points.map(([x, y]) => [[x - 0.3, y], [x + 0.3, y]]) : [points]);
    const lines = (name, points) => pieces(points).forEach((each) => shape("polyline", name, each));
    const tops = pieces(curve(run, 2));
    pieces(curve(run, 1)).forEach((each, i) => shape("polygon", "band", [...each, ...tops[i].reverse()]));
    lines("first", curve(explorer.first, 0));
    if (panel.truth) lines("truth", panel.marks);
    else for (const [x, y, side] of panel.marks) {
      // A limit is a triangle, which points to where the value lies.
      const limit = `M${across(x) - 3},${up(y)}h6l-3,${-5 * side}z`;
      if (side) add(svg, "path", { d: limit, fill: "none", stroke: "currentColor" });
      else add(svg, "circle", { cx: across(x), cy: up(y), r: 1.6 });
    }
    lines("mean", curve(run, 0));
  };
}

function makeExplorer(onChoice) {
  const painters = explorer.panels.map(makePanel);
  let current = explorer.first;
  const controls = explorer.settings.map((setting) => {
    const label = add(byId("controls"), "label", null, setting.name), value = add(label, "span");
    const slider = add(label, "input",
      { type: "range", min: 0, max: setting.labels.length - 1, "aria-label": setting.name });
    slider.addEventListener("input", () => show(nearest(setting, Number(slider.value))));
    return { setting, slider, value };
  });

  // Off a full grid, the other settings move as little as they can.
  function nearest(moved, level) {
    const gap = (run) => explorer.settings.reduce((sum, each) =>
      sum + ((each.of_run[run] - each.of_run[current]) / each.labels.length) ** 2, 0);
    const candidates = moved.of_run.flatMap((each, run) => (each === level ? [run] : []));
    return candidates.reduce((best, run) => (gap(run) < gap(best) ? run : best));
  }

  function show(run) {
    current = run;
    for (const { setting, slider, value } of controls) {
      slider.value = setting.of_run[run];
      value.textContent = setting.labels[setting.of_run[run]];
      slider.setAttribute("aria-valuetext", value.textContent);
    }
    const [id, converged, ...scores] = explorer.runs[run];
    const parts = explorer.scores.map((name, i) => `, ${name} ${shown(scores[i]) || "none"}`);
    const doubt = converged ? (explorer.approximate[run] ? " IS APPROXIMATE" : "") : " DID NOT CONVERGE";
    byId("chosen").textContent = `Run ${id}${id === recommended ? " (recommended)" : ""}${doubt}${parts.join("")}`;
    byId("chosen").className = doubt ? "doubtful" : "";
    for (const paint of painters) paint(run);
    onChoice(id);
  }
  show(current);
  return show;
}

function makeTable(onPick) {
  const places = new Map((explorer?.runs ?? []).map(([id], run) => [id, run]));
  const converged = table.columns.indexOf("converged"), body = byId("table").tBodies[0];
  let start = 0, page = PAGE, chosen = opening;

  function draw() {
    body.replaceChildren();
    for (const [id, ...cells] of table.rows.slice(start, start + page)) {
      const row = add(body, "tr", { class: cells[converged - 1] ? "" : "doubtful" }), first = add(row, "td");
      const name = add(first, places.has(id) ? "button" : "span", null, id);
      if (places.has(id)) name.addEventListener("click", () => onPick(places.get(id)));
      if (id === chosen) row.setAttribute("aria-current", "true");
      if (id === recommended) add(first, "strong", null, " recommended");
      for (const cell of cells) add(row, "td", { class: shown(cell).length > 16 ? "long" : "" }, shown(cell));
    }
    const end = Math.min(start + PAGE, table.rows.length);
    byId("place").textContent = `${start + 1} to ${end} of ${table.rows.length}`;
    byId("previous").disabled = start === 0;
    byId("next").disabled = end === table.rows.length;
  }

  const headings = table.columns.map((name, i) => {
    const heading = add(byId("table").tHead.rows[0], "th");
    add(heading, "button", null, name);
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      table.rows.sort((a, b) =>
        (a[i] === null) - (b[i] === null) || sign * ((a[i] > b[i]) - (a[i] < b[i])));
      start = 0;
      draw();
    });
    return heading;
  });
  for (const [id, step] of [["previous", -PAGE], ["next", PAGE]]) {
    byId(id).addEventListener("click", () => {
      start += step;
      draw();
    });
  }
  // Paper has no second page to turn to.
  let before;
  addEventListener("beforeprint", () => {
    before = start;
    [start, page] = [0, table.rows.length];
    draw();
  });
  addEventListener("afterprint", () => {
    [start, page] = [before ?? 0, PAGE];
    draw();
  });

  // It turns to the page that holds that run.
  return (id) => {
    chosen = id;
    start = PAGE * Math.floor(table.rows.findIndex(([each]) => each === id) / PAGE);
    draw();
  };
}

const mark = makeTable((run) => {
  show(run);
  byId("explorer").scrollIntoView();
  byId("chosen").focus({ preventScroll: true });
});
const show = explorer ? makeExplorer(mark) : mark(opening);
addEventListener("beforeprint", () => {
  for (const each of document.querySelectorAll("details")) each.open = true;
});
