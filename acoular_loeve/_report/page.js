// Fills the plots of charts.py with the data of content.py. Band 0 is the A-weighted sum.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const grid = data.maps;
const codes = Uint8Array.from(atob(grid.codes), (c) => c.charCodeAt(0));
const width = grid.columns * grid.cell;
const height = grid.rows * grid.cell;
// The code of a level that is too low to be stored.
const BELOW = 255;
// Pixels of the map's axes and colour bar, and the least and the greatest height between them.
const SIDES = 60, BELOW_MAP = 100, LOWEST = 170, HIGHEST = 520;
// A map that is lower than this many pixels has no room for labels.
const LABELLED = 80;
// The length of an upper bound's arrow, as a fraction of the plot's height.
const ARROW = 0.08;
let chosen = null;

const model = (name) => Bokeh.documents.map((d) => d.get_model_by_name(name)).find(Boolean);
const band = () => byId("band").selectedIndex;
const orNaN = (values) => values.map((value) => value ?? NaN);
const fixed = (value, digits) => value.toFixed(digits).replace("-", "−");

function levelAt(index) {
  const code = codes[band() * grid.columns * grid.rows + index];
  return code === BELOW ? NaN : grid.peaks[band()] - code * grid.levelStep;
}

function showLevel(x, y) {
  const column = Math.floor((x - grid.left) / grid.cell);
  const row = Math.floor((y - grid.bottom) / grid.cell);
  let text = "outside the grid";
  if (column >= 0 && column < grid.columns && row >= 0 && row < grid.rows) {
    const level = levelAt(row * grid.columns + column);
    text = isNaN(level) ? "over 50 dB below the peak" : `${fixed(level, 1)} dB${band() ? "" : "(A)"}`;
  }
  byId("pointer").textContent = `x = ${fixed(x, 2)} m, y = ${fixed(y, 2)} m: ${text}`;
}

function drawMap() {
  const levels = Float32Array.from({length: grid.columns * grid.rows}, (_, i) => levelAt(i));
  const {ndarray} = Bokeh.require("core/util/ndarray");
  const image = ndarray(levels, {dtype: "float32", shape: [grid.rows, grid.columns]});
  const peak = grid.peaks[band()] ?? 0;
  const range = Math.min(Math.max(byId("range").valueAsNumber || 20, 1), 50);
  model("scale").setv({low: peak - range, high: peak});
  model("image").data = {image: [image], x: [grid.left], y: [grid.bottom], dw: [width], dh: [height]};
}

// Shows `span` metres along x around a point, true to scale.
function view(x, y, span) {
  const plot = model("map");
  if (!(plot.inner_width > 0 && plot.inner_height > 0)) return;
  const half = (data.mirrored ? -span : span) / 2;
  const up = (span / 2) * (plot.inner_height / plot.inner_width);
  plot.x_range.setv({start: x - half, end: x + half});
  plot.y_range.setv({start: y - up, end: y + up});
}

function zoom(factor) {
  const {x_range: x, y_range: y} = model("map");
  view((x.start + x.end) / 2, (y.start + y.end) / 2, Math.abs(x.end - x.start) / factor);
}

function viewWhole() {
  const plot = model("map");
  const span = Math.max(width, (height * plot.inner_width) / plot.inner_height);
  view(grid.left + width / 2, grid.bottom + height / 2, span);
}

// A long train starts around its loudest source, at a scale at which it can be read.
function viewFirst() {
  const plot = model("map");
  const span = (height * plot.inner_width) / plot.inner_height;
  const isLong = width > 2 * span;
  byId("along").hidden = !isLong;
  if (!isLong) return viewWhole();
  const [first, last] = [grid.left + span / 2, grid.left + width - span / 2];
  const loudest = data.items["source-0"]?.place[0] ?? first;
  view(Math.min(Math.max(loudest, first), last), grid.bottom + height / 2, span);
}

function followView() {
  const {x_range: x, inner_width: pixels} = model("map");
  const roomy = (height * pixels) / Math.abs(x.end - x.start) > LABELLED;
  byId("along").value = (x.start + x.end) / 2;
  if (model("ranks").visible === roomy) return;
  model("ranks").visible = model("names").visible = roomy;
  drawMarks();
}

function moveTo(place) {
  const {x_range: x, y_range: y} = model("map");
  view(place, (y.start + y.end) / 2, Math.abs(x.end - x.start));
}

function drawMarks() {
  const places = Object.values(data.items).map((item) => item.place).filter(Boolean);
  model("marks").data = {
    x: places.map((place) => place[0]),
    y: places.map((place) => place[1]),
    size: places.map(() => (model("ranks").visible ? 15 : 6)),
    rank: places.map((_, i) => `${i + 1}`),
  };
  const [name, left, right, bottom, top] = [0, 1, 2, 3, 4].map((i) => data.rectangles.map((r) => r[i]));
  model("parts").data = {name, left, right, bottom, top, corner: data.mirrored ? right : left};
}

// Shows the highest 50 dB of some levels, and at least 12 dB.
function fitLevels(name, levels) {
  const known = levels.filter(Number.isFinite);
  const [least, most] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const spare = Math.max((12 - (most - least)) / 2, 2, 1.5 * ARROW * Math.min(most - least, 50));
  const [start, end] = [Math.max(least, most - 50) - spare, most + spare];
  model(`${name}-plot`).y_range.setv({start, end, reset_start: start, reset_end: end});
}

// An upper bound is a dash with an arrow that hangs from it, off the curve.
function drawCurve(name, x, levels = [], margins = [], bounds = []) {
  const y = orNaN(levels);
  fitLevels(name, y);
  const {start, end} = model(`${name}-plot`).y_range;
  const tip = y.map((level, i) => (bounds[i] ? level - ARROW * (end - start) : NaN));
  model(name).data = {
    x,
    y,
    tip,
    curve: y.map((level, i) => (bounds[i] ? NaN : level)),
    low: y.map((level, i) => (bounds[i] ? tip[i] : level - (margins[i] ?? NaN))),
    high: y.map((level, i) => (bounds[i] ? level : level + (margins[i] ?? NaN))),
    marker: y.map((_, i) => (bounds[i] ? "dash" : "circle")),
    sign: y.map((_, i) => (bounds[i] ? "≤ " : "")),
  };
}

function drawDetail() {
  const item = data.items[chosen];
  drawCurve("spectrum", item.levels.map((_, i) => i), item.levels, item.margins, item.bounds);
  if (!byId("lines")) return;
  const inBand = ["levels", "margins", "bounds"].map((name) => item.directivity?.[name][band()]);
  drawCurve("directivity", item.angles ?? [], ...inBand);
  model("directivity-plot").title.text = `Directivity: ${byId("band").value}`;
  model("lines").data = {x: item.frequencies ?? [], y: orNaN(item.lines ?? [])};
  fitLevels("lines", item.lines ?? []);
  byId("heard").textContent = item.heard?.[0] == null
    ? "No directivity is known."
    : `Heard from ${fixed(item.heard[0], 0)}° to ${fixed(item.heard[1], 0)}°. Levels are in ${data.unit}, ` +
      "without Doppler shift and convective amplification.";
}

function choose(id) {
  if (id === chosen) return;
  byId(chosen)?.removeAttribute("aria-current");
  chosen = id;
  const row = byId(id), item = data.items[id], rank = Number(id.split("-")[1]);
  row.setAttribute("aria-current", "true");
  byId("chosen").textContent = item.place ? `Source ${rank + 1}` : row.cells[0].textContent;
  model("marks").selected.indices = item.place ? [rank] : [];
  byId("sound").pause();
  byId("sound").hidden = !item.sound;
  if (item.sound) byId("sound").src = item.sound;
  drawDetail();
}

function pick(id) {
  choose(id);
  const {place, sound} = data.items[id], x = model("map").x_range;
  if (place && (place[0] - x.start) * (place[0] - x.end) > 0) moveTo(place[0]);
  if (sound) {
    byId("sound").currentTime = 0;
    byId("sound").play().catch(() => {});  // a later click has interrupted it
  }
}

function fitHeight() {
  const wanted = ((byId("map").clientWidth - SIDES) * height) / width;
  byId("map").style.height = `${Math.min(Math.max(wanted, LOWEST), HIGHEST) + BELOW_MAP}px`;
}

async function start() {
  fitHeight();
  await Promise.all(Object.entries(data.charts).map(([id, item]) => Bokeh.embed.embed_item(item, id)));
  drawMap();
  drawMarks();
  const plot = model("map"), selected = model("marks").selected;
  Object.assign(byId("along"), {min: grid.left, max: grid.left + width, dir: data.mirrored ? "rtl" : "ltr"});
  byId("along").oninput = () => moveTo(byId("along").valueAsNumber);
  plot.x_range.change.connect(followView);
  viewFirst();
  let refit = viewFirst;
  for (const event of ["pointerdown", "wheel", "keydown"]) {
    window.addEventListener(event, () => { refit = () => zoom(1); }, {capture: true});
  }
  for (const size of ["inner_width", "inner_height"]) plot.properties[size].change.connect(() => refit());
  window.addEventListener("resize", fitHeight);
  selected.properties.indices.change.connect(() => {
    const id = `source-${selected.indices[0]}`;
    if (selected.indices.length && id !== chosen) pick(id);
  });
  byId("band").onchange = () => { drawMap(); if (chosen) drawDetail(); };
  byId("range").oninput = drawMap;
  byId("zoom-in").onclick = () => zoom(2);
  byId("zoom-out").onclick = () => zoom(0.5);
  byId("whole").onclick = viewWhole;
  for (const id of Object.keys(data.items)) {
    byId(id).onclick = () => pick(id);
    byId(id).onkeydown = (event) => { if (event.key === "Enter") pick(id); };
  }
  if (data.items["source-0"]) choose("source-0");
  document.body.dataset.ready = "true";
}

start();
