// One series, unpacked from what content.py wrote: its curves, its events, and a row in words.

const [SOUND, OUTLIER, FAULTY] = [0, 1, 2];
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
    for (const key of ["outliers", "suspects", "jumps", "breaks"])
      series[key] = await unpackRows(packed[key]);
    series.jumpSizes = await unpack(packed.jumpSizes);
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
    this.states = new Uint8Array(this.x.length);
    for (const row of this.outliers) this.states[row] = OUTLIER;
    const runs = this.faults.map((run) => this.markFault(...run));
    for (const [row, last, cause] of this.decided)
      runs.push({ kind: "decision", row, last, size: last - row, cause });
    this.events = [...runs, ...this.jumpEvents(), ...this.readingEvents()];
    this.events.sort((a, b) => a.row - b.row);
  }

  markFault(row, last, cause) {
    let size = 0;
    for (let i = row; i <= last; i++) {
      if (this.states[i] === SOUND) continue;
      this.states[i] = FAULTY;
      size++;
    }
    return { kind: "fault", row, last, size, cause };
  }

  jumpEvents() {
    return this.jumps.map((row, i) => ({ kind: "jump", row, last: row, size: this.jumpSizes[i] }));
  }

  readingEvents() {
    const as = (kind) => (row) => ({ kind, row, last: row, size: this.residuals[row] || 0 });
    const rows = this.outliers.filter((row) => this.states[row] === OUTLIER);
    return [...rows.map(as("outlier")), ...this.suspects.map(as("suspect"))];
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
    if (kind === "fault") return `faulty run: ${cause}, ${counted(size, "reading")}`;
    if (kind === "jump") return `jump of ${this.difference(size, row)}`;
    if (kind === "decision") return `decision: ${cause}`;
    return `${kind}, ${this.difference(size, row)} from the ${this.isTrack ? "path" : "signal"}`;
  }

  /** All that is known at a row, a line for each thing. */
  rowText(row) {
    const events = this.events.filter((event) => event.row <= row && row <= event.last);
    const shares = this.components.filter(({ values }) => !Number.isNaN(values[row]));
    const residual = this.residuals[row];
    return [
      this.times.text(row),
      ...events.map((event) => this.eventText(event)),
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
