// The curves and the sound of the chosen source or part.

// The length of an upper bound's arrow, as a fraction of the plot's height.
const ARROW = 0.1;
// A pass lasts tenths of a second, so its sound is repeated for at least so many seconds.
const LISTENING = 4;

const orNaN = (values) => values.map((value) => value ?? NaN);

// Shows the highest 50 dB of some levels, and at least 12 dB. A plot without any is left out.
function fitLevels(name, levels, caption) {
  const known = levels.filter(Number.isFinite);
  byId(`${name}-figure`).hidden = !known.length;
  byId(`${name}-caption`).textContent = `${data.items[chosen].name}: ${caption}`;
  const [least, most] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const spare = Math.max((12 - (most - least)) / 2, 2.5 * ARROW * Math.min(most - least, 50));
  const [start, end] = [Math.max(least, most - 50) - spare, most + spare];
  model(`${name}-plot`).y_range.setv({start, end, reset_start: start, reset_end: end});
}

// Draws levels at `x`, which are named `label` in `unit`. A bound is a dash with ≤ and an arrow.
function drawCurve(name, caption, x, label, unit, {levels = [], margins = [], bounds = []}) {
  const y = orNaN(levels), margin = orNaN(margins);
  const each = (value, bound) => y.map((level, i) => (bounds[i] ? bound : value)(level, i));
  fitLevels(name, each((level, i) => [level - margin[i], level, level + margin[i]], (level) => level).flat(), caption);
  const {start, end} = model(`${name}-plot`).y_range;
  const tip = each(() => NaN, (level) => level - ARROW * (end - start));
  model(name).data = {
    x, y, label, margin, tip,
    curve: each((level) => level, () => NaN),
    low: each((level, i) => level - margin[i], (_, i) => tip[i]),
    high: each((level, i) => level + margin[i], (level) => level),
    marker: each(() => "circle", () => "dash"),
    sign: each(() => "", () => "≤"),
    kind: each((level) => (isNaN(level) ? "" : "level"), () => "upper bound"),
    words: y.map((_, i) => `${label[i]}${unit}: ${levelText({levels, margins, bounds}, i)}`),
  };
}

function drawDetail() {
  const item = data.items[chosen], angles = item.angles ?? [];
  drawCurve("spectrum", `third octaves, in ${data.unit}`, [...data.bands.keys()], data.bands, " Hz", item);
  if (!byId("lines")) return;
  const directivity = Object.entries(item.directivity ?? {}).map(([name, rows]) => [name, rows[band()]]);
  drawCurve("directivity", `directivity of ${bandName()}, in ${inBand(data.unit)}`, angles, angles, "°", Object.fromEntries(directivity));
  model("lines").data = {x: item.frequencies ?? [], y: orNaN(item.lines ?? [])};
  fitLevels("lines", item.lines ?? [], `narrow band, in ${data.unit}`);
  model("lines-plot").reset.emit();
  const heard = byId("directivity-figure").hidden
    ? "No directivity is known: that needs a straight track, and a source that is heard over a span of angles."
    : `Heard from ${fixed(item.heard[0], 0)}° to ${fixed(item.heard[1], 0)}°, without Doppler shift and convective amplification.`;
  byId("heard").textContent = heard + (item.bounds.includes(true) ? " The narrow band leaves out the bands with a bound." : "");
}

// Gives the player the sum of the item's sources, each as a loop, in a WAV file of 32-bit floats.
function loadSound(item) {
  const player = byId("sound"), members = item.sounds ?? [];
  const loops = members.map((i) => new Int16Array(bytes(data.sounds[i] ?? "").buffer)).filter((loop) => loop.length);
  player.pause();
  player.hidden = !loops.length;
  byId("played").textContent = data.rate ? "The report has no sound of it." : "";
  if (!loops.length) return;
  const longest = Math.max(...loops.map((loop) => loop.length));
  const samples = new Float32Array(Math.max(longest, LISTENING * data.rate));
  for (const loop of loops) samples.forEach((sum, t) => { samples[t] = sum + loop[t % loop.length] / 2 ** 15; });
  const numbers = (...values) => Uint32Array.from(values), size = samples.byteLength;
  const format = [numbers(16), Uint16Array.of(3, 1), numbers(data.rate, 4 * data.rate), Uint16Array.of(4, 32)];
  URL.revokeObjectURL(player.src);
  player.src = URL.createObjectURL(new Blob(["RIFF", numbers(36 + size), "WAVEfmt ", ...format, "data", numbers(size), samples], {type: "audio/wav"}));
  const repeated = longest < samples.length ? `, with ${fixed(longest / data.rate, 2)} s of the pass repeated` : "";
  const some = loops.length < members.length ? ` It holds the loudest ${loops.length} of its ${members.length} sources.` : "";
  byId("played").textContent = `Its sound at rest${repeated}.${some}`;
}

function choose(id) {
  chosen = id;
  for (const row of document.querySelectorAll("[data-item]")) row.ariaCurrent = row.dataset.item === id ? "true" : null;
  byId("chosen").textContent = data.items[id].name;
  loadSound(data.items[id]);
  drawMarks();
  drawDetail();
}

// Chooses an item for a click or a key: it is also brought into view, and played.
function pick(id) {
  if (id !== chosen) choose(id);
  bringIntoView(data.items[id]);
  const top = byId("chosen").getBoundingClientRect().top, bottom = byId("spectrum").getBoundingClientRect().bottom;
  if (top < 0 || Math.max(top, bottom) > innerHeight) byId("detail").scrollIntoView({block: top < 0 ? "start" : "nearest"});
  if (byId("sound").hidden) return;
  byId("sound").currentTime = 0;
  byId("sound").play().catch(() => {});  // a later click has interrupted it
}
