// The map: its colours and marks, the piece of it that is in view, and pointing at it.
const grid = data.maps;
const codes = bytes(grid.codes);
const [width, height] = [grid.columns * grid.cell, grid.rows * grid.cell];
// A box is left, right, bottom and top in metres.
const whole = [grid.left, grid.left + width, grid.bottom, grid.bottom + height];
const rings = Object.keys(data.items).filter((id) => data.items[id].place);
const rectangles = Object.keys(data.items).flatMap((id) => (data.items[id].boxes ?? []).map((box) => ({id, box})));
// Pixels of the map's axes and colour bar, and the least and the greatest height between them.
const SIDES = 65, BELOW_MAP = 90, LOWEST = 170, HIGHEST = 400;
// A map that is lower than this many pixels has no room for labels.
const LABELLED = 80;
// A pointer hits a ring within this many pixels, and drags the map once it has moved as far.
const REACH = 12;
// The colours' range in dB, and the last pixel that was pointed at.
let range = byId("range").valueAsNumber, pointer = null;

const middle = ([left, right, bottom, top]) => [(left + right) / 2, (bottom + top) / 2];
const listed = (item) => (band() ? [item, band() - 1] : [item.total, 0]);

function levelAt(index) {
  const code = codes[band() * grid.columns * grid.rows + index];
  return code > grid.steps ? NaN : grid.peaks[band()] - (code * grid.depth) / grid.steps;
}

function drawMap() {
  const levels = Float32Array.from({length: grid.columns * grid.rows}, (_, i) => levelAt(i));
  const {ndarray} = Bokeh.require("core/util/ndarray");
  const image = ndarray(levels, {dtype: "float32", shape: [grid.rows, grid.columns]});
  const peak = grid.peaks[band()] ?? 0;
  model("scale").setv({low: peak - range, high: peak});
  model("image").data = {image: [image], x: [grid.left], y: [grid.bottom], dw: [width], dh: [height]};
  byId("map-caption").textContent = `Map of ${bandName()}, in ${inBand(data.unit)}`;
  drawMarks();
  if (pointer) showLevel(pointer);
}

function drawMarks() {
  const sources = rings.map((id) => data.items[id]), side = (i) => rectangles.map(({box}) => box[i]);
  model("marks").data = {
    x: sources.map(({place}) => place[0]),
    y: sources.map(({place}) => place[1]),
    size: sources.map(() => (model("ranks").visible ? 15 : 6)),
    rank: sources.map(listed).map(([levels, i], k) => `${k + 1}${levels.bounds[i] ? " (≤)" : ""}`),
    colour: rings.map((id) => (id === chosen ? "#d6280f" : "#0a7f8c")),
  };
  model("parts").data = {
    left: side(0), right: side(1), bottom: side(2), top: side(3), corner: side(data.mirrored ? 1 : 0),
    // A name stands on its rectangle, or hangs in one that reaches the top of the map.
    baseline: side(3).map((top) => (top > whole[3] - grid.cell ? "top" : "bottom")),
    name: rectangles.map(({id}) => data.items[id].name),
    colour: rectangles.map(({id}) => (id === chosen ? "#d6280f" : "#222")),
    width: rectangles.map(({id}) => (id === chosen ? 2.5 : 1)),
  };
}

// Takes the typed range. Once it is `final`, one that cannot be drawn is corrected in the box.
function setRange(final) {
  const input = byId("range"), typed = input.valueAsNumber;
  const allowed = isNaN(typed) ? range : clamp(typed, Number(input.min), grid.depth);
  byId("correction").textContent = allowed === typed ? "" : `The range can be ${input.min} to ${grid.depth} dB. ${allowed} dB are drawn.`;
  range = allowed;
  if (final) input.value = range;
  drawMap();
}

// Returns the middle of the view, and its length along x in metres.
function currentView() {
  const {x_range: x, y_range: y} = model("map-plot");
  return [...middle([x.start, x.end, y.start, y.end]), Math.abs(x.end - x.start)];
}

const aspect = () => model("map-plot").inner_width / model("map-plot").inner_height;

// Shows `span` metres along x around a point, true to scale. The map cannot be lost from view.
function view(x, y, span) {
  if (!(aspect() > 0 && aspect() < Infinity)) return;
  [x, y] = [clamp(x, whole[0], whole[1]), clamp(y, whole[2], whole[3])];
  span = clamp(span, grid.cell, 4 * spanOf(whole));
  const half = (data.mirrored ? -span : span) / 2, up = span / 2 / aspect();
  model("map-plot").x_range.setv({start: x - half, end: x + half});
  model("map-plot").y_range.setv({start: y - up, end: y + up});
  byId("along").value = x;
  const roomy = (height * model("map-plot").inner_width) / span > LABELLED;
  if (model("ranks").visible === roomy) return;
  model("ranks").visible = model("names").visible = roomy;
  drawMarks();
}

const spanOf = ([left, right, bottom, top]) => Math.max(right - left, (top - bottom) * aspect());

// Moves the view by fractions of its width, to the right and upwards, and magnifies it.
function move(right, up, factor = 1) {
  const [x, y, span] = currentView();
  view(x + right * (data.mirrored ? -span : span), y + up * span, span / factor);
}

// Returns the box around the sources, the parts and the photograph: a third of the map or more.
function vehicle() {
  const points = rings.map((id) => data.items[id].place).map(([x, y]) => [x, x, y, y]);
  const boxes = [...points, ...rectangles.map(({box}) => box), ...(data.photo ? [data.photo] : [])];
  if (!boxes.length) return whole;
  return [0, 2].flatMap((i) => {
    const ends = boxes.flatMap((box) => box.slice(i, i + 2)).map((end) => clamp(end, whole[i], whole[i + 1]));
    const [low, high] = [Math.min(...ends), Math.max(...ends)];
    const margin = Math.max((high - low) / 5, ((i ? height : width) / 3 - (high - low)) / 2);
    return [Math.max(low - margin, whole[i]), Math.min(high + margin, whole[i + 1])];
  });
}

// Shows the vehicle. A long train starts around its loudest source, at a scale that can be read.
function viewFirst() {
  const box = vehicle(), span = height * aspect();
  byId("along").hidden = width <= 2 * span;
  if (box[1] - box[0] <= 2 * span) return view(...middle(box), spanOf(box));
  const loudest = data.items["source-0"]?.place[0] ?? box[0];
  view(clamp(loudest, box[0] + span / 2, box[1] - span / 2), middle(whole)[1], span);
}

function bringIntoView({place, boxes}) {
  const target = place ?? (boxes.length ? middle(boxes[0]) : null), [x, y, span] = currentView();
  if (target && Math.max(Math.abs(target[0] - x), Math.abs(target[1] - y) * aspect()) > span / 2) view(...target, span);
}

function fitHeight() {
  const [left, right, bottom, top] = vehicle();
  const wanted = ((byId("map").clientWidth - SIDES) * (top - bottom)) / (right - left);
  byId("map").style.height = `${clamp(wanted, LOWEST, HIGHEST) + BELOW_MAP}px`;
}

// Returns the place at a pixel of the map's element, and the ring or else the rectangle there.
function hit([across, down]) {
  const {bbox, x_scale, y_scale} = viewOf("map").frame;
  if (!bbox.contains(across, down)) return null;
  const [x, y] = [x_scale.invert(across), y_scale.invert(down)];
  const gap = (id) => Math.hypot(x_scale.compute(data.items[id].place[0]) - across, y_scale.compute(data.items[id].place[1]) - down);
  const ring = rings.filter((id) => gap(id) < REACH).sort((a, b) => gap(a) - gap(b))[0];
  return {x, y, id: ring ?? rectangles.find(({box}) => box[0] <= x && x <= box[1] && box[2] <= y && y <= box[3])?.id};
}

function showLevel(pixel) {
  const found = hit(pixel);
  byId("map").style.cursor = found?.id ? "pointer" : "grab";
  if (!found) return;
  pointer = pixel;
  const {x, y} = found, item = data.items[found.id];
  const [column, row] = [x - grid.left, y - grid.bottom].map((offset) => Math.floor(offset / grid.cell));
  let text = "outside the map";
  if (column >= 0 && column < grid.columns && row >= 0 && row < grid.rows) {
    const level = levelAt(row * grid.columns + column);
    text = isNaN(level) ? `over ${grid.depth} dB below the peak` : `${fixed(level, 1)} ${inBand("dB")}`;
  }
  if (item) text += ` · ${item.name}${item.place ? `: ${inBand(levelText(...listed(item)))}` : ""}`;
  byId("pointer").textContent = `Map of ${bandName()} at x = ${fixed(x, 2)} m, y = ${fixed(y, 2)} m: ${text}`;
}

// The wheel, and a finger that moves up or down, are left to the page.
function listenToMap() {
  const map = byId("map");
  const pixelOf = (event) => [event.clientX - map.getBoundingClientRect().x, event.clientY - map.getBoundingClientRect().y];
  let grip = null, dragged = false;
  Object.assign(map, {tabIndex: 0, ariaLabel: "Map. The arrow keys move it, and + and − zoom."});
  map.onpointerdown = (event) => {
    [grip, dragged] = [pixelOf(event), false];
    map.setPointerCapture(event.pointerId);
  };
  map.onlostpointercapture = () => { grip = null; };
  map.onpointermove = (event) => {
    const pixel = pixelOf(event), size = model("map-plot").inner_width;
    const [across, down] = pixel.map((value, i) => Math.abs(value - (grip ?? pixel)[i]));
    dragged ||= event.pointerType === "touch" ? across > Math.max(REACH, down) : Math.hypot(across, down) > REACH;
    if (!(grip && dragged)) return showLevel(pixel);
    move((grip[0] - pixel[0]) / size, (pixel[1] - grip[1]) / size);
    grip = pixel;
  };
  map.onclick = (event) => {
    const id = hit(pixelOf(event))?.id;
    showLevel(pixelOf(event));
    if (id && !dragged) pick(id);
  };
  map.addEventListener("wheel", (event) => {
    const found = event.ctrlKey && hit(pixelOf(event)), [x, y, span] = currentView();
    if (!found) return;
    event.preventDefault();
    const shrink = 2 ** (clamp(event.deltaY, -30, 30) / 60);
    view(found.x + (x - found.x) * shrink, found.y + (y - found.y) * shrink, span * shrink);
  }, {passive: false});
  const keys = {ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, 0.05], ArrowDown: [0, -0.05], "+": [0, 0, 2], "-": [0, 0, 0.5]};
  map.onkeydown = (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move(...keys[event.key]);
  };
  Object.assign(byId("along"), {min: whole[0], max: whole[1], dir: data.mirrored ? "rtl" : "ltr"});
  byId("along").oninput = () => view(byId("along").valueAsNumber, ...currentView().slice(1));
  byId("range").oninput = () => setRange(false);
  byId("range").onchange = () => setRange(true);
  byId("zoom-in").onclick = () => move(0, 0, 2);
  byId("zoom-out").onclick = () => move(0, 0, 0.5);
  byId("whole").onclick = () => view(...middle(whole), spanOf(whole));
}
