// The panels over time. Each change of the range draws them afresh from the rows in view.

const HEIGHTS = { main: 340, coordinate: 170, minor: 105, title: 24, ticks: 36 };
const LETTER = 7.5; // pixels, for the room that labels need
const MOST_JUMP_LINES = 30;
const WIDEST_STROKE = 3; // pixels; readings further apart are not joined

function extent(range, values, start, stop, isWanted = () => true) {
  for (let row = start; row < stop; row++) {
    if (!Number.isFinite(values[row]) || !isWanted(row)) continue;
    if (values[row] < range[0]) range[0] = values[row];
    if (values[row] > range[1]) range[1] = values[row];
  }
  return range;
}

const nothing = () => [Infinity, -Infinity];

/** Holds all of `usual`, and of `whole` as much as lies within a share of its height. */
function stretched(usual, whole, share) {
  const room = share * (usual[1] - usual[0]);
  if (!(room > 0)) return [Math.min(usual[0], whole[0]), Math.max(usual[1], whole[1])];
  return [clamp(whole[0], usual[0] - room, usual[0]), clamp(whole[1], usual[1], usual[1] + room)];
}

function padded([low, high]) {
  if (low > high) return [0, 1];
  const isFlat = high - low <= 1e-15 * Math.abs(high);
  const margin = isFlat
    ? 0.1 * Math.abs(high) || 1
    : Math.max(0.06 * (high - low), 1e-14 * Math.abs(high));
  return [low - margin, high + margin];
}

function valueTicks([low, high], height, angle) {
  const least = (high - low) / Math.max(height / 36, 5);
  const isCompass = angle?.period === 360 && least > 20;
  const step = isCompass ? ([30, 45, 90].find((each) => each >= least) ?? 180) : roundStep(least);
  const ticks = multiples(low, high, step);
  if (!angle) return ticks.map(({ at, text }) => ({ at, text: withCommas(text) }));
  const { start, period } = angle;
  const named = (at) =>
    at >= start && at <= start + period ? at : modulo(at - start, period) + start;
  return ticks.map(({ at }) => ({ at, text: toPlace(named(at), step / 100) }));
}

const longest = (ticks) => Math.max(0, ...ticks.map(({ text }) => text.split("<br>")[0].length));

function axisOf(range, ticks, style) {
  const [tickvals, ticktext] = [ticks.map(({ at }) => at), ticks.map(({ text }) => text)];
  const lines = { zeroline: false, gridcolor: colour("rule"), tickangle: 0 };
  return {
    type: "linear",
    range: [...range],
    tickmode: "array",
    tickvals,
    ticktext,
    ...lines,
    ...style,
  };
}

/** One drawing of a series over a range of time. */
class Drawing {
  constructor(series, range, width, chosen, isFullScale) {
    Object.assign(this, { series, range, width, chosen, isFullScale, x: series.x });
    this.start = search(this.x, range[0]);
    this.stop = search(this.x, range[1] + Math.abs(range[1]) * Number.EPSILON);
    this.across = (row) => ((this.x[row] - range[0]) / (range[1] - range[0])) * width;
    this.panels = [
      ...series.channels.map((channel) => this.channelPanel(channel)),
      ...series.components.map((component) => this.componentPanel(component)),
      this.residualPanel(),
    ];
  }

  /** Lines reach one row past each side of the view. */
  runs(pieces, start = 0, stop = this.series.beforeForecast) {
    const [first, last] = [Math.max(this.start - 1, start), Math.min(this.stop + 1, stop)];
    return columnsOf(first, last, this.across, pieces);
  }

  /** The scale suits the sound readings and the lines. Far outliers would flatten those. */
  scale(readings, lines, bands = []) {
    const { start, stop, series } = this;
    const usual = extent(nothing(), readings, start, stop, (row) => series.states[row] === SOUND);
    const [whole, wide] = [extent(nothing(), readings, start, stop), nothing()];
    const areAlike = usual[0] === usual[1]; // then the outliers are all there is to see
    const [first, last] = [Math.max(start - 1, 0), Math.min(stop + 1, this.x.length)];
    for (const line of lines) extent(usual, line, first, last);
    for (const edge of bands) extent(wide, edge, first, last);
    const share = this.isFullScale || areAlike ? Infinity : 0.5;
    const [[a, b], [c, d]] = [stretched(usual, whole, share), stretched(usual, wide, share)];
    return [Math.min(a, c), Math.max(b, d)];
  }

  channelPanel({ name, drawn, pieces, angle }) {
    const { series, x } = this;
    const height = series.isTrack ? HEIGHTS.coordinate : HEIGHTS.main;
    const limits = this.scale(drawn.readings, [drawn.signal], [drawn.lower, drawn.upper]);
    const range = padded(limits);
    const reach = 100 * (range[1] - range[0]); // browsers misdraw shapes far beyond the picture
    const limit = (value) => clamp(value, range[0] - reach, range[1] + reach);
    const curve = (kind, runs, fill, dash) => [
      band(`${kind} band`, runs, x, drawn, limit, colour(fill)),
      trace(outline(runs, drawn.signal), x, drawn.signal, {
        name: kind,
        mode: "lines",
        line: { color: colour(kind), width: 1.6, dash },
      }),
    ];
    const [sound, flagged] = this.readings(drawn.readings, limits, height);
    const ahead =
      x.length > series.beforeForecast ? this.runs(pieces, series.beforeForecast - 1, x.length) : [];
    const traces = [
      ...sound,
      ...curve("signal", this.runs(pieces), "band", "solid"),
      ...curve("forecast", ahead, "forecast-band", "3px,2px"),
      ...flagged,
      ...this.spans(range),
      this.ring(drawn, limits),
    ];
    return { title: name, height, range, angle, traces };
  }

  componentPanel({ name, values }) {
    const rows = outline(this.runs(this.series.unbroken), values);
    const line = { color: colour("signal"), width: 1.3 };
    const traces = [trace(rows, this.x, values, { name: "component", mode: "lines", line })];
    const [low, high] = this.scale(values, [values]);
    const least = 10 * this.series.lastPlaceAt(this.start); // lest rounding fill the panel
    const range = padded([low - least, high + least]);
    return { title: name, height: HEIGHTS.minor, range, traces };
  }

  residualPanel() {
    const { residuals, isTrack } = this.series;
    const [low, high] = this.scale(residuals, []);
    const limits = [Math.min(low, 0), Math.max(high, 0)];
    return {
      title: isTrack ? "residuals: metres from the path" : "residuals",
      height: HEIGHTS.minor,
      range: padded(limits),
      traces: this.readings(residuals, limits, HEIGHTS.minor).flat(),
    };
  }

  /** Sound readings and then the flagged ones, which stand at the edge if they are off the scale. */
  readings(values, [low, high], height) {
    const { x, series } = this;
    const shown = new Float64Array(values.length);
    const rows = { sound: [], outlier: [], fault: [], above: [], below: [] };
    const byState = [rows.sound, rows.outlier, rows.fault];
    for (let row = this.start; row < this.stop; row++) {
      const value = values[row];
      if (Number.isNaN(value)) continue;
      shown[row] = clamp(value, low, high);
      (value > high ? rows.above : value < low ? rows.below : byState[series.states[row]]).push(
        row,
      );
    }
    rows.suspect = series.suspects.filter((row) => row >= this.start && row < this.stop);
    const up = (row) => ((shown[row] - low) / (high - low || 1)) * height;
    const some = (kind) => spreadOut(rows[kind], this.across, up);
    const others = ["fault", "suspect", "above", "below"].map((kind) =>
      dots(kind, some(kind), x, shown),
    );
    return [
      this.soundReadings(rows.sound, values),
      [crosses(some("outlier"), x, shown), ...others],
    ];
  }

  /** Dots, or where those would merge, one line through the least and greatest of each column. */
  soundReadings(rows, values) {
    const { x, across } = this;
    if (rows.length <= MOST_DOTS)
      return [dots("readings", rows, x, values, readingMarker(rows.length))];
    const sound = new Float64Array(values.length).fill(NaN);
    for (const row of rows) sound[row] = values[row];
    const ends = outline(this.runs(this.series.unbroken), sound).filter((row) => row !== null);
    const isApart = (i) => !(across(ends[i]) - across(ends[i - 1]) <= WIDEST_STROKE);
    const joined = ends.flatMap((row, i) => (isApart(i) ? [null, row] : [row]));
    const lone = ends.filter((_, i) => isApart(i) && isApart(i + 1));
    const line = { color: colour("reading"), width: 0.7 };
    return [
      trace(joined, x, sound, { name: "readings", mode: "lines", line }),
      dots("lone readings", lone, x, sound, readingMarker(rows.length)),
    ];
  }

  /** Runs are shaded. Jumps are dashed lines, or ticks if lines would hide the rest. */
  spans([low, high]) {
    const { x, series, start, stop } = this;
    const within = series.jumps.filter((row) => row >= start && row < stop);
    const jumps = spreadOut(within, this.across, () => 0);
    const top = jumps.length <= MOST_JUMP_LINES ? high : low + 0.05 * (high - low);
    const inView = (row) => clamp(x[row], ...this.range);
    const shaded = (name, all, shade) => {
      const runs = all.filter(([first, last]) => last >= start && first < stop);
      return {
        name,
        x: runs.flatMap(([first, last]) => [...[first, first, last, last].map(inView), null]),
        y: runs.flatMap(() => [low, high, high, low, null]),
        mode: "none",
        fill: "toself",
        fillcolor: colour(shade),
        hoverinfo: "skip",
      };
    };
    return [
      shaded("faulty runs", series.faults, "fault-run"),
      shaded("decisions", series.decided, "decision"),
      {
        name: "jumps",
        x: jumps.flatMap((row) => [x[row], x[row], null]),
        y: jumps.flatMap(() => [low, top, null]),
        customdata: jumps.flatMap((row) => [row, row, null]),
        mode: "lines",
        line: { color: colour("jump"), width: 1.5, dash: "6px,3px" },
        hoverinfo: "none",
      },
    ];
  }

  ring({ readings, signal }, limits) {
    const row = this.chosen;
    const y = clamp(Number.isNaN(readings[row]) ? signal[row] : readings[row], ...limits);
    const isInView = row !== null && row >= this.start && row < this.stop;
    return { ...dots("chosen", isInView ? [row] : [], this.x, { [row]: y }), cliponaxis: false };
  }

  /** As many ticks as have room for their labels. */
  timeTicks(width) {
    for (let count = Math.max(width / 70, 2); ; count /= 1.3) {
      const ticks = this.series.times.ticks(...this.range, count);
      if (ticks.length < 2 || ticks.length * (longest(ticks) + 2) * LETTER <= width) return ticks;
    }
  }

  /** The times are labelled under the readings, and again at the bottom. */
  layout() {
    const { panels, width } = this;
    const isLabelled = (i) => i === this.series.channels.length - 1 || i === panels.length - 1;
    const above = (i) => (panels[i].title ? HEIGHTS.title : 0);
    const below = (i) => (isLabelled(i) && i < panels.length - 1 ? HEIGHTS.ticks : 0);
    const height = panels.reduce((sum, panel, i) => sum + above(i) + panel.height + below(i), 0);
    const ticks = panels.map((panel) => valueTicks(panel.range, panel.height, panel.angle));
    const margin = {
      l: Math.max(...ticks.map(longest), 4) * LETTER + 8,
      r: 10,
      t: 6,
      b: HEIGHTS.ticks,
    };
    const layout = { ...baseLayout(width, height + margin.t + margin.b), margin, annotations: [] };
    const times = this.timeTicks(width - margin.l - margin.r);
    let top = height;
    panels.forEach((panel, i) => {
      const n = axisNumber(i);
      top -= above(i);
      const domain = [(top - panel.height) / height, top / height];
      const time = { anchor: `y${n}`, showticklabels: isLabelled(i), matches: i ? "x" : undefined };
      layout[`xaxis${n}`] = axisOf(this.range, times, { ...time, ...TIME_LINES });
      layout[`yaxis${n}`] = axisOf(panel.range, ticks[i], {
        anchor: `x${n}`,
        domain,
        fixedrange: true,
      });
      if (panel.title) layout.annotations.push(panelTitle(panel.title, domain[1]));
      top -= panel.height + below(i);
    });
    return layout;
  }

  traces() {
    return this.panels.flatMap(({ traces }, i) => {
      const axes = { xaxis: `x${axisNumber(i)}`, yaxis: `y${axisNumber(i)}` };
      return traces
        .filter(({ x }) => x.some((at) => at !== null))
        .map((own) => ({ ...own, ...axes }));
    });
  }
}

const TIME_LINES = { showline: true, linecolor: colour("reading") };

const axisNumber = (panel) => (panel ? panel + 1 : "");

function panelTitle(title, y) {
  const text = title.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const place = { xref: "paper", yref: "paper", x: 0, y, xanchor: "left", yanchor: "bottom" };
  return { text: `<b>${text}</b>`, showarrow: false, ...place };
}
