// One series, unpacked from what content.py wrote: its curves, its events, and a row in words.

/** In the order of `Flag` in observations/flags.py. From OUTLIER on, a reading is replaced. */
const REASONS = ["good", "suspect", "kept", "missing", "outlier", "fault", "invalid", "dropped"];
const [GOOD, SUSPECT, KEPT, MISSING, OUTLIER, , , DROPPED] = REASONS.keys();
const EARTH_RADIUS = 6_371_009;
const RADIAN = Math.PI / 180;

/** A column's values as they are, and in `drawn` as the chart has them. */
async function readChannel(packed, name) {
  const channel = { name, angle: packed.angle, resolution: packed.resolution };
  for (const key of ["readings", "signal", "lower", "upper"])
    channel[key] = await unpack(packed[key]);
  channel.drawn = channel.angle ? cutOpen(channel) : channel;
  return channel;
}

/** Angles, moved by whole turns to lie above the cut. The band moves with the signal. */
function cutOpen({ readings, signal, lower, upper, angle: { period, cut } }) {
  const turns = (value) => period * Math.floor((value - cut) / period);
  const withSignal = (values) => values.map((value, row) => value - turns(signal[row]));
  return {
    readings: readings.map((value) => value - turns(value)),
    signal: withSignal(signal),
    lower: withSignal(lower),
    upper: withSignal(upper),
  };
}

function residualsOf({ readings, signal, angle }) {
  const shortWay = (miss) => modulo(miss + angle.period / 2, angle.period) - angle.period / 2;
  const misses = readings.map((reading, row) => reading - signal[row]);
  return angle ? misses.map(shortWay) : misses;
}

/** Metres east and north of a centre, true in distance and direction from it. */
function eastAndNorth(latitude, longitude, [centreLatitude, centreLongitude]) {
  const [own, centre] = [latitude * RADIAN, centreLatitude * RADIAN];
  const across = (longitude - centreLongitude) * RADIAN;
  const outward = Math.cos(own) * Math.cos(across);
  const east = Math.cos(own) * Math.sin(across);
  const north = Math.cos(centre) * Math.sin(own) - Math.sin(centre) * outward;
  const up = Math.sin(centre) * Math.sin(own) + Math.cos(centre) * outward;
  const sine = Math.sqrt(east * east + north * north);
  const scale = EARTH_RADIUS * (sine ? Math.atan2(sine, up) / sine : 1);
  return [east * scale, north * scale];
}

function distancesOf([latitude, longitude]) {
  return latitude.readings.map((fix, row) => {
    const onPath = [latitude.signal[row], longitude.signal[row]];
    return Math.hypot(...eastAndNorth(fix, longitude.readings[row], onPath));
  });
}

/** Numbers the stretches over which a line is unbroken: by gaps, or by an angle's leap at the cut. */
function piecesOf({ drawn: { signal }, angle }, breaks) {
  const pieces = new Int32Array(signal.length);
  for (const row of breaks) pieces[row] = 1;
  for (let row = 1; row < signal.length; row++) {
    const leaps = angle && Math.abs(signal[row] - signal[row - 1]) > angle.period / 2;
    const isEdge = Number.isNaN(signal[row]) !== Number.isNaN(signal[row - 1]);
    pieces[row] = pieces[row - 1] + (pieces[row] || leaps || isEdge ? 1 : 0);
  }
  return pieces;
}

class ShownSeries {
  static async read(packed) {
    const series = Object.assign(new ShownSeries(), packed);
    const names = packed.isTrack ? ["latitude", "longitude"] : [""];
    series.channels = await Promise.all(
      packed.channels.map((each, j) => readChannel(each, names[j])),
    );
    series.components = await Promise.all(
      packed.components.map(async ({ name, values }) => ({ name, values: await unpack(values) })),
    );
    series.times = await readTimes(packed.times);
    for (const key of ["flags", "jumps", "breaks"]) series[key] = await unpackRows(packed[key]);
    series.jumpSizes = await unpack(packed.jumpSizes);
    const spans = await unpack(packed.spans); // of the fit's decisions: id, start and end
    series.spans = new Map();
    for (let i = 0; i < spans.length; i += 3)
      series.spans.set(spans[i], [spans[i + 1], spans[i + 2]]);
    series.derive();
    return series;
  }

  derive() {
    this.x = this.times.x;
    this.bandName = `${toPlace(100 * this.level, 1e-6)}% band`;
    if (this.band === "reading") this.bandName += " of a reading";
    this.residuals = this.isTrack ? distancesOf(this.channels) : residualsOf(this.channels[0]);
    for (const channel of this.channels) channel.pieces = piecesOf(channel, this.breaks);
    this.unbroken = piecesOf({ drawn: this.channels[0] }, this.breaks);
    const runs = [...this.faults, ...this.decided].map((run) => this.runEvent(...run));
    this.events = [...runs, ...this.jumpEvents(), ...this.readingEvents()];
    this.events.sort((a, b) => a.row - b.row);
    this.overrule([]);
  }

  /** `flags` are the fit's reasons, and `states` those under the decisions as they now are. */
  overrule(decisions) {
    this.decisions = decisions;
    this.states = Uint8Array.from(this.flags, (x) => (x === KEPT || x === DROPPED ? GOOD : x));
    for (const { action, row, last } of decisions.filter(isMark)) {
      for (let i = row; i <= last; i++)
        if (this.flags[i] !== MISSING) this.states[i] = action === "keep" ? KEPT : DROPPED;
    }
  }

  /** The first and last row in a span of seconds, as `decided` in observations/decisions.py has it. */
  rowsIn([low, high]) {
    const seconds = { length: this.beforeForecast, at: (row) => this.times.seconds(row) };
    const row = search(seconds, low - 4e-16 * Math.abs(low));
    return { row, last: searchPast(seconds, high + 2e-16 * Math.abs(high)) - 1 };
  }

  /** The stretch, if any, that a decision on some rows would hit. Rows may share their time. */
  readingsAmong(first, final) {
    const rows = rowsWhere(first, final + 1, (row) => this.flags[row] !== MISSING);
    if (!rows.length) return [];
    const { row, last } = this.rowsIn([rows[0], rows.at(-1)].map((x) => this.times.seconds(x)));
    return [[row, last]];
  }

  countRead(first, last) {
    return rowsWhere(first, last + 1, (row) => this.flags[row] !== MISSING).length;
  }

  runEvent(row, last, cause) {
    const word = cause.split(" ")[0];
    const kind = ["invalid", "dropped", "kept", "corrected"].includes(word) ? word : "fault";
    const isOwn = (i) => kind === "corrected" || REASONS[this.flags[i]] === kind;
    return { kind, row, last, cause, size: rowsWhere(row, last + 1, isOwn).length };
  }

  jumpEvents() {
    return this.jumps.map((row, i) => ({ kind: "jump", row, last: row, size: this.jumpSizes[i] }));
  }

  readingEvents() {
    const rows = rowsWhere(0, this.x.length, (row) => [OUTLIER, SUSPECT].includes(this.flags[row]));
    return rows.map((row) => {
      return { kind: REASONS[this.flags[row]], row, last: row, size: this.residuals[row] || 0 };
    });
  }

  /** The signal's last digit at a row. Its shares, and differences from it, go no further. */
  lastPlaceAt(row) {
    const [{ signal, resolution }] = this.channels;
    return lastPlace(signal[row], resolution);
  }

  difference(value, row) {
    if (this.isTrack) return `${toPlace(value, 0.1)} m`;
    return (value > 0 ? "+" : "") + toPlace(value, this.lastPlaceAt(row));
  }

  eventText({ kind, row, size, cause }) {
    if (kind === "corrected") return cause;
    if (cause)
      return `${kind === "fault" ? "faulty run: " : ""}${cause}, ${counted(size, "reading")}`;
    if (kind === "jump") return `jump of ${this.difference(size, row)}`;
    return `${kind}, ${this.difference(size, row)} from the ${this.isTrack ? "path" : "signal"}`;
  }

  decisionLines(first, final) {
    const own = this.decisions.filter(({ row, last }) => row <= first && final <= last);
    return own.map((each) => {
      const words = isMark(each) ? `marked ${each.action}` : `${each.action} of ${each.amount}`;
      return each.note ? `${words}: ${each.note}` : words;
    });
  }

  stretchText(stretches) {
    const [first, last] = [stretches[0][0], stretches.at(-1)[1]];
    const count = stretches.reduce((sum, ends) => sum + this.countRead(...ends), 0);
    const events = this.events.filter((event) => event.row === first && event.last === last);
    return [
      (this.keptRows < this.rows ? "at least " : "") +
        counted(count, "reading") +
        (stretches.length > 1 ? ` in ${stretches.length} stretches` : ""),
      `${this.times.text(first)} to ${this.times.text(last)}`,
      ...events.map((event) => this.eventText(event)),
      ...this.decisionLines(...stretches[0]),
    ].join("\n");
  }

  /** All that is known at a row, a line for each thing. */
  rowText(row) {
    const events = this.events.filter((event) => event.row <= row && row <= event.last);
    const shares = this.components.filter(({ values }) => !Number.isNaN(values[row]));
    const residual = this.residuals[row];
    return [
      this.times.text(row),
      ...events.map((event) => this.eventText(event)),
      ...this.decisionLines(row, row),
      ...this.channels.flatMap((channel) => this.channelLines(channel, row)),
      ...shares.map(
        ({ name, values }) => `${name}: ${toPlace(values[row], this.lastPlaceAt(row))}`,
      ),
      ...(Number.isNaN(residual) ? [] : [`residual: ${this.difference(residual, row)}`]),
    ].join("\n");
  }

  channelLines({ name, readings, signal, lower, upper, resolution }, row) {
    const result = (values) => toPlace(values[row], lastPlace(values[row], resolution));
    const isAhead = row >= this.beforeForecast;
    const lines = isAhead
      ? []
      : [`reading: ${Number.isNaN(readings[row]) ? "missing" : readings[row]}`];
    if (!Number.isNaN(signal[row])) {
      lines.push(`${isAhead ? "forecast" : "signal"}: ${result(signal)}`);
      lines.push(`${this.bandName}: ${result(lower)} to ${result(upper)}`);
    }
    return lines.map((line) => `${name} ${line}`.trim());
  }
}
