// The scripts fill the plots of charts.py with the data of content.py. This is what they share.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
// The key in data.items of the source or part whose plots are shown.
let chosen = null;

const model = (name) => Bokeh.documents.map((d) => d.get_model_by_name(name)).find(Boolean);
const viewOf = (id) => Bokeh.index.find_one(model(`${id}-plot`));
const bytes = (base64) => Uint8Array.from(atob(base64), (c) => c.charCodeAt(0));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const fixed = (value, digits) => value.toFixed(digits).replace("-", "−");

// Band 0 is the A-weighted sum.
const band = () => byId("band").selectedIndex;
const bandName = () => (band() ? byId("band").value : "all bands");
const inBand = (unit) => (band() ? unit : unit.replace("dB", "dB(A)"));

// Writes entry i of some levels as the tables do: a value with its interval, or an upper bound.
function levelText({levels, margins, bounds}, i) {
  if (levels[i] === null) return "unknown";
  if (bounds[i]) return `≤ ${fixed(levels[i], 1)} dB`;
  return `${fixed(levels[i], 1)} ± ${fixed(Math.max(margins[i], 0.1), 1)} dB`;
}
