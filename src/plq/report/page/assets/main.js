// The page's words and controls, and its start.

const SERIES_WITHOUT_FINDER = 12;
const data = JSON.parse(element("data").textContent);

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
    "They include every event, and the highs and lows of each stretch.";
  say("thinned", keptRows < rows ? thinned : "");
  say("band", bandName);
  say("time-name", timeName);
}

/** The key explains the marks that this series has. */
function showKey(series) {
  const has = new Set(["readings", "signal", ...series.events.map(({ kind }) => kind)]);
  if (series.x.length > series.beforeForecast) has.add("forecast");
  if (series.states.some((state) => state >= OUTLIER)) has.add("beyond");
  for (const each of series.decisions) has.add(shadeOf(each));
  for (const item of element("key").children) item.hidden = !has.has(item.dataset.for);
}

/** Keys are for the page, except those that go into a field or belong to the browser. */
function onKeys(target, actions) {
  target.addEventListener("keydown", (event) => {
    const key = (event.ctrlKey || event.metaKey ? "ctrl+" : "") + event.key.toLowerCase();
    const isField = event.target.matches("select, input:not([type=checkbox], [type=radio])");
    if (!actions[key] || event.altKey || (isField && event.target !== target)) return;
    if (element("result").hidden) return;
    event.preventDefault();
    actions[key](event.shiftKey);
  });
}

function connectControls(explorer) {
  const { review, events } = explorer;
  const buttons = {
    "zoom-in": () => explorer.zoom(1 / 3),
    "zoom-out": () => explorer.zoom(3),
    earlier: () => explorer.move(-0.5),
    later: () => explorer.move(0.5),
    whole: () => explorer.show(explorer.whole()),
    clear: () => explorer.select([]),
  };
  for (const [id, action] of Object.entries(buttons)) element(id).onclick = action;
  const toChart = () => element("chart").focus({ preventScroll: true });
  onKeys(document.body, {
    "+": buttons["zoom-in"],
    "=": buttons["zoom-in"],
    "-": buttons["zoom-out"],
    0: buttons.whole,
    escape: buttons.clear,
    n: () => events.step(1),
    p: () => events.step(-1),
    v: () => explorer.select([explorer.rowsInView()]),
    k: () => review.mark("keep"),
    d: () => review.mark("drop"),
    t: () => element("note").focus(),
    u: () => review.decisions.undo(),
    "ctrl+z": (hasShift) => hasShift || review.decisions.undo(),
  });
  onKeys(element("chart"), {
    pageup: buttons.earlier,
    pagedown: buttons.later,
    home: buttons.whole,
    arrowleft: (hasShift) => explorer.step(-1, hasShift),
    arrowright: (hasShift) => explorer.step(1, hasShift),
  });
  onKeys(element("events"), { arrowdown: () => events.step(1), arrowup: () => events.step(-1) });
  onKeys(element("note"), { enter: toChart, escape: toChart });
  for (const [id, drag] of Object.entries({ chart: explorer.dragChart, path: explorer.dragPath })) {
    watchPointer(element(id), id === "path", {
      text: (row) => explorer.series.rowText(row),
      click: (row, isSecond) => explorer.click(row, isSecond),
      doubleClick: buttons.whole,
      drag: (ranges, hasShift) =>
        drag.call(explorer, ranges, hasShift || element("selects").checked),
    });
  }
  element("full-scale").onchange = () => explorer.draw();
  matchMedia("(prefers-color-scheme: dark)").onchange = () => explorer.draw();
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
    picker.disabled = !picker.length;
    say("no-match", picker.length ? "" : `No series has "${finder.value}" in its name.`);
    picker.onchange();
  };
  element("picker").hidden = options.length < 2;
  element("finder").hidden = options.length <= SERIES_WITHOUT_FINDER;
  const leftOut = `This page holds ${grouped(options.length)} of the ${grouped(data.count)} series.`;
  say("left-out", options.length < data.count ? leftOut : "");
}

async function start() {
  followScheme();
  const library = new TextDecoder().decode(await inflate(element("library").textContent));
  document.head.append(Object.assign(document.createElement("script"), { text: library }));
  const explorer = new Explorer(data);
  connectControls(explorer);
  connectPicker(explorer);
  say("reading", data.reading && `Read: ${data.reading}.`);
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
