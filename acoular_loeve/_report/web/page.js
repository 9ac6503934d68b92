// Starts the page, as it was left if the reader comes back to it.
async function start() {
  const left = history.state ?? {};
  fitHeight();
  await Promise.all(Object.entries(data.charts).map(([id, item]) => Bokeh.embed.embed_item(item, id)));
  // Bokeh 3.6 would keep a finger from scrolling the page.
  for (const id in data.charts) viewOf(id).canvas_view.events_el.style.touchAction = "pan-y pinch-zoom";
  byId("band").selectedIndex = left.band < byId("band").length ? left.band : 0;
  byId("range").value = left.range ?? range;
  listenToMap();
  listenToFigures();
  setRange(true);
  const first = left.chosen in data.items ? left.chosen : document.querySelector("[data-item]")?.dataset.item;
  if (first) choose(first);

  // The view follows the layout until the reader takes over. After that it keeps its middle.
  let refit = () => { viewFirst(); if (left.view) view(...left.view); };
  refit();
  for (const size of ["inner_width", "inner_height"]) model("map-plot").properties[size].change.connect(() => refit());
  window.onresize = fitHeight;
  for (const event of ["change", "click", "keyup", "pointerup", "wheel"]) {
    window.addEventListener(event, () => {
      refit = () => move(0, 0);
      if (event !== "wheel") history.replaceState({band: band(), range, chosen, view: currentView()}, "");
    });
  }

  byId("band").onchange = () => { drawMap(); if (chosen) drawDetail(); };
  for (const row of document.querySelectorAll("[data-item]")) {
    row.onclick = () => pick(row.dataset.item);
    row.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      pick(row.dataset.item);
    };
  }
  document.body.dataset.ready = "true";
}

start();
