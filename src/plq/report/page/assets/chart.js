// The panels over time. Each change of the range draws them afresh from the rows in view.

const HEIGHTS = { main: 340, coordinate: 170, minor: 105, title: 24, ticks: 36 };
const LETTER = 7.5; // pixels, for the room that labels need
const DOTTED = "3px,2px";
const MOST_JUMP_LINES = 30;
const SHADE_MARGIN = 3; // pixels beside a stretch, so that one of a single reading shows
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
  constructor({ series, range, chosen, stretches }, width, isFullScale) {
    Object.assign(this, { series, range, width, chosen, stretches, isFullScale, x: series.x });
    this.start = search(this.x, range[0]);
    this.stop = searchPast(this.x, range[1]);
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

  ahead(pieces) {
    const { beforeForecast, x } = this.series;
    return x.length > beforeForecast ? this.runs(pieces, beforeForecast - 1, x.length) : [];
  }

  /** The scale suits the sound readings and the lines. Far outliers would flatten those. */
  scale(readings, lines, bands = []) {
    const { start, stop, series } = this;
    const usual = extent(nothing(), readings, start, stop, (row) => series.flags[row] < OUTLIER);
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
    const traces = [
      ...this.spans(range),
      ...sound,
      ...curve("signal", this.runs(pieces), "band", "solid"),
      ...curve("forecast", this.ahead(pieces), "forecast-band", DOTTED),
      ...flagged,
      this.ring(drawn, limits),
    ];
    return { title: name, height, range, angle, traces };
  }

  componentPanel({ name, values }) {
    const { unbroken } = this.series;
    const curve = (name, runs, line) =>
      trace(outline(runs, values), this.x, values, { name, mode: "lines", line });
    const traces = [
      curve("component", this.runs(unbroken), { color: colour("signal"), width: 1.3 }),
      curve("component ahead", this.ahead(unbroken), {
        color: colour("forecast"),
        width: 1.3,
        dash: DOTTED,
      }),
    ];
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
    const [sound, flagged] = [[], noFlags()];
    for (let row = this.start; row < this.stop; row++) {
      const value = values[row];
      if (Number.isNaN(value)) continue;
      shown[row] = clamp(value, low, high);
      const name = value > high ? "above" : value < low ? "below" : REASONS[series.states[row]];
      (flagged[name] ?? sound).push(row);
    }
    const up = (row) => ((shown[row] - low) / (high - low || 1)) * height;
    for (const name in flagged) flagged[name] = spreadOut(flagged[name], this.across, up);
    return [this.soundReadings(sound, values), flagMarks(flagged, x, shown, series.states)];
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
    const margin = (SHADE_MARGIN * (this.range[1] - this.range[0])) / this.width;
    const edge = (row, side) => clamp(x[row] + side * margin, ...this.range);
    const shaded = (name, all, line = { width: 0 }) => {
      const runs = all.filter(({ row, last }) => row <= last && last >= start && row < stop);
      const sides = runs.map(({ row, last }) => [edge(row, -1), edge(last, 1)]);
      return {
        name: `${name} stretches`,
        x: sides.flatMap(([left, right]) => [left, left, right, right, left, null]),
        y: sides.flatMap(() => [low, high, high, low, low, null]),
        mode: "lines",
        line,
        fill: "toself",
        fillcolor: colour(name) + (line.width ? "12" : "26"),
      };
    };
    const chosen = this.stretches.map(([row, last]) => ({ row, last }));
    return [
      ...["fault", "invalid"].map((kind) =>
        shaded(
          kind,
          series.events.filter((x) => x.kind === kind),
        ),
      ),
      ...["corrected", "dropped", "kept"].map((kind) =>
        shaded(
          kind,
          series.decisions.filter((each) => shadeOf(each) === kind),
        ),
      ),
      shaded(
        "choice",
        chosen.filter(({ row, last }) => last > row || row !== this.chosen),
        {
          color: colour("ink"),
          width: 1,
        },
      ),
      {
        name: "jumps",
        x: jumps.flatMap((row) => [x[row], x[row], null]),
        y: jumps.flatMap(() => [low, top, null]),
        customdata: jumps.flatMap((row) => [row, row, null]),
        mode: "lines",
        line: { color: colour("jump"), width: 1.5, dash: "6px,3px" },
      },
    ];
  }

  ring({ readings, signal }, limits) {
    const row = this.chosen;
    const y = clamp(Number.isNaN(readings[row]) ? signal[row] : readings[row], ...limits);
    const isInView = row !== null && row >= this.start && row < this.stop;
    return dots("chosen", isInView ? [row] : [], this.x, { [row]: y }, ringMarker());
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
      layout[`xaxis${n}`] = axisOf(this.range, times, {
        ...time,
        showline: true,
        linecolor: colour("reading"),
      });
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

const axisNumber = (panel) => (panel ? panel + 1 : "");

function panelTitle(title, y) {
  const text = title.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const place = { xref: "paper", yref: "paper", x: 0, y, xanchor: "left", yanchor: "bottom" };
  return { text: `<b>${text}</b>`, showarrow: false, ...place };
}
