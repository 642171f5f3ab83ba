// A track seen from above, over the times that the chart shows.

const PATH_MARGIN = { l: 56, r: 10, t: 6, b: 44 };
const EDGE = 7; // pixels, within which a fix that is off the map is drawn

class TrackMap {
  constructor(series) {
    const [latitude, longitude] = series.channels;
    const first = latitude.signal.findIndex(Number.isFinite);
    Object.assign(this, { series, first });
    this.centre = [latitude.signal[first], longitude.signal[first]];
    this.line = this.projected(latitude.signal, longitude.signal);
    this.fixes = this.projected(latitude.readings, longitude.readings);
    this.zoom = null; // the ranges that the user chose, if any
  }

  projected(latitudes, longitudes) {
    const [east, north] = [latitudes.slice(), latitudes.slice()];
    latitudes.forEach((latitude, row) => {
      [east[row], north[row]] = eastAndNorth(latitude, longitudes[row], this.centre);
    });
    return [east, north];
  }

  /** The ranges that hold the path and the fixes, to one scale in both directions. */
  ranges(start, stop, size, isFullScale) {
    const isWanted = (row) => isFullScale || this.series.flags[row] < OUTLIER;
    const held =
      this.zoom ??
      [0, 1].map((axis) => {
        const range = extent(nothing(), this.line[axis], start, stop);
        return padded(extent(range, this.fixes[axis], start, stop, isWanted));
      });
    const metres = Math.max(...held.map(([low, high], axis) => (high - low) / size[axis]));
    return held.map(([low, high], axis) =>
      [-1, 1].map((side) => (low + high + side * metres * size[axis]) / 2),
    );
  }

  /** The rows of the line, without those that stay on a pixel or on one side of the picture. */
  lineRows(start, stop, pixel, size) {
    const along = (axis, row) => clamp(Math.floor(pixel(this.line, axis, row)), -1, size[axis]);
    const cell = (row) => along(0, row) * 4096 + along(1, row);
    const [rows, pieces] = [[], this.series.unbroken];
    for (let row = start, before; row < stop; row++) {
      const [own, isNewPiece] = [cell(row), pieces[row] !== pieces[row - 1]];
      if (isNewPiece || own !== before || row === stop - 1) {
        if (row > start && rows.at(-1) !== row - 1) rows.push(row - 1);
        rows.push(...(isNewPiece ? [null, row] : [row]));
      }
      before = own;
    }
    return rows;
  }

  /** The first and last row of each pass through a box: of the fixes, and perhaps of the line. */
  passes(box, first, last, countsLine) {
    const isIn = (places, row) =>
      box.every(([a, b], i) => places[i][row] >= a && places[i][row] <= b);
    const passes = [];
    for (let row = first, wasInside; row <= last; row++) {
      if (!countsLine && Number.isNaN(this.fixes[0][row])) continue;
      const isInside = isIn(this.fixes, row) || (countsLine && isIn(this.line, row));
      if (isInside && !wasInside) passes.push([row]);
      if (isInside) passes.at(-1)[1] = row;
      wasInside = isInside;
    }
    return passes;
  }

  traces({ start, stop, chosen, stretches }, ranges, size) {
    const { series, fixes, line } = this;
    const metres = (ranges[0][1] - ranges[0][0]) / size[0];
    const pixel = (places, axis, row) => (places[axis][row] - ranges[axis][0]) / metres;
    const inset = this.zoom ? 0 : EDGE * metres;
    const shown = fixes.map((values, axis) =>
      values.map((value) => clamp(value, ranges[axis][0] + inset, ranges[axis][1] - inset)),
    );
    const isInside = (row) => shown[0][row] === fixes[0][row] && shown[1][row] === fixes[1][row];
    const few = (rows) =>
      spreadOut(rows, ...[0, 1].map((axis) => (row) => pixel(shown, axis, row)));
    const [all, flagged] = [[], noFlags()];
    for (let row = start; row < stop; row++) {
      if (isInside(row)) (flagged[REASONS[series.states[row]]] ?? all).push(row);
      else if (!this.zoom && series.flags[row] >= OUTLIER) flagged.above.push(row);
    }
    for (const name in flagged) flagged[name] = few(flagged[name]);
    const curve = (name, first, last, dash) => {
      const rows = this.lineRows(Math.max(first, start), Math.min(last, stop), pixel, size);
      const style = { color: colour(name), width: rows.length > 1000 ? 0.7 : 1.5, dash };
      return trace(rows, ...line, { name, mode: "lines", line: style });
    };
    const inView = (row) => (row !== null && row >= start && row < stop ? [row] : []);
    const isChosen = (row) => row >= start && row < stop && row !== chosen && isInside(row);
    const selected = few(
      stretches.flatMap(([first, last]) => rowsWhere(first, last + 1, isChosen)),
    );
    const star = { symbol: "star", size: 12, color: colour("ink") };
    const sound = few(all);
    const traces = [
      dots("choice", selected, ...fixes, { size: 15, color: `${colour("choice")}55` }),
      dots("readings", sound, ...fixes, readingMarker(sound.length)),
      curve("signal", 0, series.beforeForecast, "solid"),
      curve("forecast", series.beforeForecast - 1, series.x.length, DOTTED),
      ...flagMarks(flagged, ...shown, series.states),
      { ...dots("start", inView(this.first), ...line, star), ...START_LABEL },
      dots(
        "chosen",
        inView(chosen),
        ...(Number.isNaN(fixes[0][chosen]) ? line : shown),
        ringMarker(),
      ),
    ];
    return traces.filter(({ x }) => x.length);
  }

  /** Draws the rows of a drawing of the chart. */
  draw(target, drawing) {
    const { width, start, stop, isFullScale } = drawing;
    const height = clamp(width, 320, 440);
    const size = [width - PATH_MARGIN.l - PATH_MARGIN.r, height - PATH_MARGIN.t - PATH_MARGIN.b];
    const ranges = this.ranges(start, stop, size, isFullScale);
    const [unit, metres] = ranges[0][1] - ranges[0][0] > 5000 ? ["km", 1000] : ["m", 1];
    const step = roundStep(((ranges[0][1] - ranges[0][0]) / size[0]) * 55);
    const axis = (range, text) => {
      const ticks = multiples(...range, step).map(({ at }) => ({
        at,
        text: toPlace(at / metres, step / metres),
      }));
      return axisOf(range, ticks, { title: { text, font: { size: 12 } } });
    };
    const centre = this.centre.map((degrees) => `${degrees.toFixed(4)}°`).join(", ");
    const axes = {
      xaxis: axis(ranges[0], `${unit} east of ${centre}`),
      yaxis: axis(ranges[1], `${unit} north`),
    };
    const layout = { ...baseLayout(width, height), margin: PATH_MARGIN, ...axes };
    return Plotly.react(target, this.traces(drawing, ranges, size), layout, PLOTLY_CONFIG);
  }
}

const START_LABEL = { mode: "markers+text", text: "start", textposition: "top center" };
