// Plotly's traces, with no more points than can be told apart. Each point carries its row.
// No user's text is ever handed to Plotly, which would read markup in it.

const MOST_DOTS = 1500; // each is an element of its own, and more make a redraw slow
const MOST_FLAGS = 600; // the same, for each other kind of mark
const MOST_PIECES = 1000;
const PLOTLY_CONFIG = { displayModeBar: false };

const element = (id) => document.getElementById(id);
const palette = getComputedStyle(document.documentElement);
const colour = (name) => palette.getPropertyValue(`--${name}`).trim();

/** The default colour of text also shows a dark scheme that is forced, which no media query does. */
function followScheme() {
  document.documentElement.classList.toggle("dark", parseInt(palette.color.slice(4)) > 127);
}

/** Each reason has a shape of its own, and the colour of its name. */
const MARKERS = {
  outlier: { symbol: "x-thin", size: 7 },
  fault: { symbol: "square-open", size: 6 },
  invalid: { symbol: "diamond-open", size: 7 },
  dropped: { symbol: "hourglass-open", size: 7 },
  suspect: { symbol: "circle-open-dot", size: 9 },
  kept: { symbol: "square", size: 7 },
  above: { symbol: "triangle-up", size: 9 },
  below: { symbol: "triangle-down", size: 9 },
};
const SHADES = { keep: "kept", drop: "dropped", offset: "corrected", drift: "corrected" };
const shadeOf = ({ action }) => SHADES[action];

const ringMarker = () => ({
  symbol: "circle-open",
  size: 18,
  color: colour("ink"),
  line: { width: 2 },
});

/** Flagged readings, a trace for each reason. Marks shrink in a crowd, lest they hide the signal. */
function flagMarks(groups, x, y, states) {
  const colours = REASONS.map((reason, state) => colour(state ? reason : "reading"));
  return Object.entries(groups).map(([name, rows]) => {
    const { symbol, size: most } = MARKERS[name];
    const size = most * clamp(14 / Math.sqrt(rows.length), 0.65, 1);
    const color = colour(name) || rows.map((row) => colours[states[row]]);
    return dots(name, rows, x, y, { symbol, size, color, line: { color, width: size / 5 } });
  });
}

const noFlags = () => Object.fromEntries(Object.keys(MARKERS).map((name) => [name, []]));

function readingMarker(count) {
  return { color: colour("reading"), size: clamp(110 / Math.sqrt(count), 3, 7) };
}

/** What the chart and the path have in common. */
function baseLayout(width, height) {
  return {
    width,
    height,
    showlegend: false,
    hovermode: false,
    dragmode: false,
    paper_bgcolor: colour("paper"),
    plot_bgcolor: colour("paper"),
    font: { family: "system-ui, sans-serif", size: 12, color: colour("ink") },
  };
}

/** A trace through rows, where null lifts the pen. */
function trace(rows, x, y, style) {
  const at = (values) => rows.map((row) => (row === null ? null : values[row]));
  return { x: at(x), y: at(y), customdata: rows, ...style };
}

function dots(name, rows, x, y, marker) {
  return trace(rows, x, y, { name, mode: "markers", marker });
}

function rowsWhere(start, stop, isWanted) {
  const rows = [];
  for (let row = start; row < stop; row++) if (isWanted(row)) rows.push(row);
  return rows;
}

/** Of a crowd, one row for each cell of the picture, with cells just large enough to leave few. */
function spreadOut(rows, across, up) {
  for (let cell = 4; rows.length > MOST_FLAGS; cell *= 1.3) {
    const cells = new Map();
    for (const row of rows) {
      cells.set(Math.floor(across(row) / cell) * 4096 + Math.floor(up(row) / cell), row);
    }
    rows = [...cells.values()];
  }
  return rows;
}

/** The rows in runs that share a column of pixels and, unless those are too many, a piece. */
function columnsOf(start, stop, across, pieces) {
  const isFew = pieces[stop - 1] - pieces[start] <= MOST_PIECES;
  const runs = [];
  for (let row = start, run, previous; row < stop; row++) {
    const [column, isNewPiece] = [Math.floor(across(row)), pieces[row] !== pieces[row - 1]];
    if (column !== previous || (isFew && isNewPiece)) {
      runs.push((run = { start: row, isNewPiece }));
    }
    [run.stop, previous] = [row + 1, column];
  }
  return runs;
}

/** The rows of a run's least and greatest values, or none if it has no value. */
function extremes({ start, stop }, values) {
  let [least, most] = [-1, -1];
  for (let row = start; row < stop; row++) {
    if (Number.isNaN(values[row])) continue;
    if (least < 0 || values[row] < values[least]) least = row;
    if (most < 0 || values[row] > values[most]) most = row;
  }
  return least < 0 ? [] : [least, most];
}

/** The rows of a line that reaches as high and as low in each run as the whole curve does. */
function outline(runs, values) {
  return runs.flatMap((run) => {
    const rows = [...new Set(extremes(run, values))].sort((a, b) => a - b);
    return run.isNewPiece || !rows.length ? [null, ...rows] : rows;
  });
}

/** A closed shape for each piece of a band. `limit` keeps its edges near the picture. */
function band(name, runs, x, { lower, upper }, limit, fillcolor) {
  const pieces = [[]];
  for (const run of runs) {
    const [[least], [, most]] = [extremes(run, lower), extremes(run, upper)];
    if (run.isNewPiece) pieces.push([]);
    if (least >= 0 && most >= 0) pieces.at(-1).push([x[run.start], lower[least], upper[most]]);
  }
  const corners = pieces.flatMap((piece) => [
    ...piece.map(([at, low]) => [at, limit(low)]),
    ...piece.map(([at, , high]) => [at, limit(high)]).reverse(),
    [null, null],
  ]);
  const [xs, ys] = [0, 1].map((i) => corners.map((corner) => corner[i]));
  return { name, x: xs, y: ys, mode: "none", fill: "toself", fillcolor };
}
