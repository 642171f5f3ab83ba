// What the user is looking at, and the controls that change it.

const ROWS_AROUND_EVENT = 40;
const SERIES_WITHOUT_FINDER = 12;
const data = JSON.parse(element("data").textContent);

function say(id, text) {
  element(id).textContent = text;
  element(id).hidden = !text;
}

class Explorer {
  constructor() {
    this.events = new EventList((event) => this.goTo(event));
  }

  async open(index) {
    const packed = (this.wanted = data.series[index]);
    const series = "problem" in packed ? null : await ShownSeries.read(packed);
    if (packed !== this.wanted) return; // another was picked meanwhile
    document.title = `${packed.name} - plq`;
    say("name", packed.name);
    say("problem", series ? "" : `This series was not smoothed: ${packed.problem}`);
    element("result").hidden = !series;
    this.series = series;
    if (!series) return;
    describe(series, packed.times.name);
    this.path = series.isTrack ? new TrackMap(series) : null;
    element("path").hidden = !series.isTrack;
    this.events.show(series);
    this.choose(null);
    await this.show(this.whole());
  }

  whole() {
    const span = this.series.x.at(-1);
    return span ? [-0.01 * span, 1.01 * span] : [-1, 1];
  }

  /** Shows a range of time, kept within the series and wide enough for a double to resolve. */
  show([low, high]) {
    const [first, last] = this.whole();
    const width = clamp(high - low, Math.abs(high) * 1e-13, last - first);
    const start = clamp(low, first, last - width);
    this.range = [start, start + width];
    if (this.path) this.path.zoom = null;
    return this.draw();
  }

  async draw() {
    if (!this.series) return;
    const [chart, path] = [element("chart"), element("path")];
    const isFullScale = element("full-scale").checked;
    const drawing = new Drawing(
      this.series,
      this.range,
      chart.clientWidth,
      this.chosen,
      isFullScale,
    );
    element("tip").hidden = true;
    showKey(this.series);
    await Promise.all([
      Plotly.react(chart, drawing.traces(), drawing.layout(), PLOTLY_CONFIG),
      this.path?.draw(path, drawing),
    ]);
    this.listen(chart, () => this.show(chart.layout.xaxis.range));
    if (this.path) this.listen(path, () => this.zoomPath(path.layout));
  }

  zoomPath({ xaxis, yaxis }) {
    this.path.zoom = [xaxis.range, yaxis.range];
    this.draw();
  }

  listen(plot, onZoom) {
    if (plot.dataset.isHeard) return;
    plot.dataset.isHeard = true;
    plot.on("plotly_relayout", onZoom);
    plot.on("plotly_doubleclick", () => this.show(this.whole()));
    plot.on("plotly_hover", ({ points: [point], event }) => {
      showSpot(plot, point.bbox);
      showTip(this.series.rowText(point.customdata), event);
    });
    plot.on("plotly_unhover", () => (element("tip").hidden = true));
    plot.on("plotly_click", ({ points }) => {
      this.choose(points[0].customdata);
      this.draw();
    });
  }

  choose(row) {
    this.chosen = row;
    element("chosen").textContent =
      row === null ? "" : this.series.rowText(row).replaceAll("\n", " · ");
  }

  /** Zooms about the chosen row if it is in view, and otherwise about the middle. */
  zoom(factor) {
    const [[low, high], at] = [this.range, this.series.x[this.chosen]];
    const centre = at >= low && at <= high ? at : (low + high) / 2;
    this.show([low, high].map((end) => centre + factor * (end - centre)));
  }

  move(share) {
    const [low, high] = this.range;
    this.show([low, high].map((end) => end + share * (high - low)));
  }

  /** Chooses the next or the previous row, and keeps it in view. */
  step(change) {
    const [{ x }, [low, high]] = [this.series, this.range];
    const isInView = x[this.chosen] >= low && x[this.chosen] <= high;
    const row = clamp(
      isInView ? this.chosen + change : search(x, (low + high) / 2),
      0,
      x.length - 1,
    );
    this.choose(row);
    this.move(x[row] < low || x[row] > high ? (x[row] - low) / (high - low) - 0.5 : 0);
  }

  /** Centres an event, with as much time on each side as the nearer readings need. */
  goTo({ row, last }) {
    const { x } = this.series;
    const [before, after] = [
      x[row] - x[row - ROWS_AROUND_EVENT],
      x[last + ROWS_AROUND_EVENT] - x[last],
    ];
    const room = Math.max(
      Math.min(before || Infinity, after || Infinity, x.at(-1) || 1),
      (x[last] - x[row]) / 2,
    );
    this.choose(row);
    this.show([x[row] - room, x[last] + room]);
    const { top } = element("charts").getBoundingClientRect();
    if (top < 0 || top > innerHeight - HEIGHTS.main) element("charts").scrollIntoView();
  }
}

/** Sets a text in which no flag or date is broken at a hyphen. */
function fill(target, text) {
  const unbroken = (textContent) => Object.assign(document.createElement("span"), { textContent });
  const parts = text.split(/(--[a-z-]+|\d+-\d+-\d+)/);
  target.replaceChildren(...(text ? parts.map((part, i) => (i % 2 ? unbroken(part) : part)) : []));
  return target;
}

function describe({ summary, rows, keptRows, bandName }, timeName) {
  fill(element("findings"), summary.findings.join(" "));
  fill(element("advice"), summary.advice.join(" "));
  const doubts = summary.doubts.map((doubt) => fill(document.createElement("li"), doubt));
  element("doubts").replaceChildren(...doubts);
  const thinned =
    `This series is thinned: the page holds ${grouped(keptRows)} of its ${grouped(rows)} rows. ` +
    "They include every outlier, faulty run and jump, and the highs and lows of each stretch.";
  say("thinned", keptRows < rows ? thinned : "");
  say("band", bandName);
  say("time-name", timeName);
}

/** The key explains the marks that this series has. */
function showKey(series) {
  const has = new Set(["readings", "signal", ...series.events.map(({ kind }) => kind)]);
  if (series.x.length > series.beforeForecast) has.add("forecast");
  if (series.outliers.length) has.add("beyond");
  for (const item of element("key").children) item.hidden = !has.has(item.dataset.for);
}

/** Rings the point that the tip is about. Plotly's box includes the plot's offset. */
function showSpot(plot, { x0, x1, y0, y1 }) {
  const { left, top } = plot.getBoundingClientRect();
  element("spot").style.left = `${left - plot.offsetLeft + (x0 + x1) / 2}px`;
  element("spot").style.top = `${top - plot.offsetTop + (y0 + y1) / 2}px`;
}

/** Beside the pointer, on the side that has room. */
function showTip(text, { clientX, clientY }) {
  say("tip", text);
  const [tip, { clientWidth, clientHeight }] = [element("tip"), document.documentElement];
  const place = (at, size, room) => Math.max(at + 16 + size <= room ? at + 16 : at - 16 - size, 0);
  tip.style.left = `${place(clientX, tip.offsetWidth, clientWidth)}px`;
  tip.style.top = `${place(clientY, tip.offsetHeight, clientHeight)}px`;
}

function onKeys(id, actions) {
  element(id).addEventListener("keydown", (event) => {
    const action = actions[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}

function connectControls(explorer) {
  const actions = [
    ["zoom-in", ["+", "="], () => explorer.zoom(1 / 3)],
    ["zoom-out", ["-"], () => explorer.zoom(3)],
    ["earlier", ["pageup"], () => explorer.move(-0.5)],
    ["later", ["pagedown"], () => explorer.move(0.5)],
    ["whole", ["0", "home"], () => explorer.show(explorer.whole())],
  ];
  for (const [id, , action] of actions) element(id).onclick = action;
  const [next, previous] = [1, -1].map((change) => () => explorer.events.step(change));
  onKeys("chart", {
    ...Object.fromEntries(actions.flatMap(([, keys, action]) => keys.map((key) => [key, action]))),
    arrowleft: () => explorer.step(-1),
    arrowright: () => explorer.step(1),
    n: next,
    p: previous,
  });
  onKeys("events", { arrowdown: next, arrowup: previous });
  element("chart").addEventListener("pointerdown", () =>
    element("chart").focus({ preventScroll: true }),
  );
  element("full-scale").onchange = () => explorer.draw();
  new ResizeObserver(() => {
    const { layout, clientWidth } = element("chart");
    if (layout && layout.width !== clientWidth) requestAnimationFrame(() => explorer.draw());
  }).observe(element("chart"));
}

function connectPicker(explorer) {
  const [picker, finder] = [element("series"), element("find")];
  const options = data.series.map(
    (series, i) => new Option(series.name + ("problem" in series ? " (not smoothed)" : ""), i),
  );
  picker.replaceChildren(...options);
  picker.onchange = () => picker.value && explorer.open(picker.value);
  finder.oninput = () => {
    const words = finder.value.toLowerCase();
    picker.replaceChildren(...options.filter(({ text }) => text.toLowerCase().includes(words)));
    picker.selectedIndex = 0;
    picker.onchange();
  };
  element("picker").hidden = options.length < 2;
  element("finder").hidden = options.length <= SERIES_WITHOUT_FINDER;
  const leftOut = `This page holds ${grouped(options.length)} of the ${grouped(data.count)} series.`;
  say("left-out", options.length < data.count ? leftOut : "");
}

async function start() {
  const library = new TextDecoder().decode(await inflate(element("library").textContent));
  document.head.append(Object.assign(document.createElement("script"), { text: library }));
  const explorer = new Explorer();
  connectControls(explorer);
  connectPicker(explorer);
  element("series").selectedIndex = Math.max(
    data.series.findIndex((each) => !("problem" in each)),
    0,
  );
  await explorer.open(element("series").value);
}

try {
  await start();
} catch (error) {
  say("problem", `This browser could not draw the page (${error.message}). Try a newer one.`);
  throw error;
} finally {
  document.querySelector("main").setAttribute("aria-busy", false);
}
