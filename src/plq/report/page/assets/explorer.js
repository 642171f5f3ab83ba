// What the user is looking at, and what is chosen in it.

const ROWS_AROUND_EVENT = 40;
const FEWEST_STEPS = 4; // between readings, in the narrowest view

class Explorer {
  constructor(data) {
    this.data = data;
    this.stretches = []; // the first and last row of each that is chosen
    this.events = new EventList(this);
    this.review = new Review(this, data);
  }

  async open(index) {
    const packed = (this.wanted = this.data.series[index]);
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
    this.range = this.whole();
    this.beforeClick = [null];
    this.events.show(series);
    this.choose(null);
    this.review.refresh();
    await this.drawn;
  }

  /** Shows the series under its decisions as they now are. */
  overrule(decisions) {
    if (!this.series) return;
    this.series.overrule(decisions);
    this.events.showMarks();
    this.tellChoice();
    this.draw();
  }

  whole() {
    const span = this.series.x.at(-1);
    return span ? [-0.01 * span, 1.01 * span] : [-1, 1];
  }

  /** The width that holds a few of the readings near a time, and that a double can resolve. */
  narrowest(at) {
    const { x } = this.series;
    const near = x[Math.min(search(x, at), x.length - 1)];
    const steps = [near - x[search(x, near) - 1], x[searchPast(x, near)] - near];
    return Math.max(FEWEST_STEPS * Math.min(...steps.filter((step) => step > 0)), at * 1e-13);
  }

  /** Shows a range of time, kept within the series. The path has `box`, or else all of that time. */
  show([low, high], box = null) {
    const [[first, last], middle] = [this.whole(), (low + high) / 2];
    const width = clamp(high - low, this.narrowest(middle), last - first);
    const start = clamp(middle - width / 2, first, last - width);
    this.range = [start, start + width];
    if (this.path) this.path.zoom = box;
    this.draw();
  }

  draw() {
    if (!this.series) return;
    followScheme();
    const chart = element("chart");
    const drawing = new Drawing(this, chart.clientWidth, element("full-scale").checked);
    element("tip").hidden = true;
    showKey(this.series);
    this.drawn = Promise.all([
      Plotly.react(chart, drawing.traces(), drawing.layout(), PLOTLY_CONFIG),
      this.path?.draw(element("path"), drawing),
    ]);
  }

  rowsInView([low, high] = this.range) {
    return [search(this.series.x, low), searchPast(this.series.x, high) - 1];
  }

  get isChoiceInView() {
    const [first, last] = this.rowsInView();
    return this.chosen !== null && this.chosen >= first && this.chosen <= last;
  }

  /** The row gets the ring. The stretches, cut to their readings, are what a mark would hit. */
  choose(row, stretches = row === null ? [] : [[row, row]], anchor = row) {
    if (document.activeElement === element("note")) element("chart").focus({ preventScroll: true });
    Object.assign(this, { chosen: row, anchor });
    this.stretches = stretches.flatMap((ends) => this.series.readingsAmong(...ends));
    this.tellChoice();
  }

  tellChoice() {
    const { series, chosen, stretches } = this;
    const isLong = stretches.length > 1 || stretches.some(([first, last]) => last > first);
    const text = isLong
      ? series.stretchText(stretches)
      : chosen === null
        ? ""
        : series.rowText(chosen);
    element("chosen").textContent = text.replaceAll("\n", " · ");
    enable("clear", text);
    this.review.showChoice();
  }

  select(stretches) {
    this.choose(null, stretches);
    this.draw();
  }

  /** A second click on a reading lets it go. A double-click leaves the choice as it was. */
  click(row, isSecond) {
    if (isSecond) return this.choose(...this.beforeClick);
    this.beforeClick = [this.chosen, this.stretches, this.anchor];
    this.choose(row === this.chosen ? null : row);
    this.draw();
  }

  dragChart([range], isSelecting) {
    if (isSelecting) this.select([this.rowsInView(range)]);
    else this.show(range);
  }

  /** A track may pass through the box several times. */
  dragPath(box, isSelecting) {
    const passes = this.path.passes(box, ...this.rowsInView(), !isSelecting);
    if (isSelecting) return this.select(passes);
    if (!passes.length) return;
    const [low, high] = [passes[0][0], passes.at(-1)[1]].map((row) => this.series.x[row]);
    this.show([low - 0.01 * (high - low), high + 0.01 * (high - low)], box);
  }

  /** Zooms about the chosen row if it is in view, and otherwise about the middle. */
  zoom(factor) {
    const [low, high] = this.range;
    const centre = this.isChoiceInView ? this.series.x[this.chosen] : (low + high) / 2;
    const limited = Math.max(factor, Math.min(this.narrowest(centre) / (high - low), 1));
    this.show([low, high].map((end) => centre + limited * (end - centre)));
  }

  move(share) {
    const [low, high] = this.range;
    this.show([low, high].map((end) => end + share * (high - low)));
  }

  /** Chooses the next or the previous row, or stretches the choice to it, and keeps it in view. */
  step(change, isStretching) {
    const [{ x }, [low, high], isInView] = [this.series, this.range, this.isChoiceInView];
    const row = clamp(
      isInView ? this.chosen + change : search(x, (low + high) / 2),
      0,
      x.length - 1,
    );
    const anchor = isStretching && isInView ? this.anchor : row;
    this.choose(row, [[Math.min(anchor, row), Math.max(anchor, row)]], anchor);
    this.move(x[row] < low || x[row] > high ? (x[row] - low) / (high - low) - 0.5 : 0);
  }

  /** Centres an event, with as much time on each side as the nearer readings need. */
  goTo({ row, last }) {
    const { x } = this.series;
    const before = x[row] - x[row - ROWS_AROUND_EVENT];
    const after = x[last + ROWS_AROUND_EVENT] - x[last];
    const room = Math.max(
      Math.min(before || Infinity, after || Infinity, x.at(-1) || 1),
      (x[last] - x[row]) / 2,
    );
    this.choose(row, [[row, last]], last);
    this.show([x[row] - room, x[last] + room]);
    const { top } = element("charts").getBoundingClientRect();
    if (top < 0 || top > innerHeight - HEIGHTS.main) element("charts").scrollIntoView();
  }
}
