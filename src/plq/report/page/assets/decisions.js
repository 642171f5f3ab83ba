// The decisions on all the page's series: those of the fit, as the user has since changed them.
// Each has the cells of a row of the file, with `columns` for the rows that a track needs.

const STORE_VERSION = 1;
const CELLS = ["start", "end", "action", "amount", "note"];
/** What a spreadsheet would run or convert, or plq take for a comment; see tables/decisions.py. */
const NEEDS_GUARD = /^'*([\s=+\-@#%/`]|[0-9][0-9 .,:/-]*$)/;

const isMark = ({ action }) => action === "keep" || action === "drop";
const sameCells = (a, b) => CELLS.every((cell) => a[cell] === b[cell]);
const quoted = (text) => (/[",;\t|\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
const guarded = (text) => (NEEDS_GUARD.test(text) ? `'${text}` : text);

/** A row's `id` is its place in the file. One for each coordinate of a track make one decision. */
function givenDecisions({ decisions, series }) {
  const tracks = new Set(series.filter((x) => x.isTrack).map((x) => x.columns.join("\n")));
  const given = [];
  decisions.forEach(([column, start, end, action, amount, note], id) => {
    const [own, before] = [
      { id, columns: [column], start, end, action, amount, note },
      given.at(-1),
    ];
    const isPair = before && tracks.has([...before.columns, column].join("\n"));
    if (isPair && isMark(own) && sameCells(own, before)) before.columns.push(column);
    else given.push(own);
  });
  return given;
}

class Decisions {
  constructor(data, onChange) {
    this.key = `plq-review:${data.digest}`;
    this.onChange = onChange;
    this.given = givenDecisions(data);
    this.firstFreeId = data.decisions.length;
    this.load();
    addEventListener("storage", ({ key }) => {
      if (key !== this.key) return;
      this.load(); // the same page, in another tab
      onChange();
    });
  }

  /** What another version stored is neither read nor overwritten. */
  load() {
    [this.all, this.earlier, this.isStored] = [this.given, [], false];
    try {
      const stored = JSON.parse(localStorage.getItem(this.key));
      if (stored && stored.version !== STORE_VERSION) return;
      if (stored)
        this.all = stored.decisions.map((each) => ({ ...each, columns: [...each.columns] }));
      this.isStored = true;
    } catch {
      // the browser forbids storage, or the entry is damaged; the page says that marks will not last
    }
  }

  set(all, isUndo = false) {
    if (!isUndo) this.earlier.push(this.all);
    this.all = all;
    try {
      const text = JSON.stringify({ version: STORE_VERSION, decisions: all });
      if (this.isStored) localStorage.setItem(this.key, text);
    } catch {
      this.isStored = false;
    }
    this.onChange();
  }

  undo() {
    if (this.earlier.length) this.set(this.earlier.pop(), true);
  }

  change(ids, cells) {
    this.set(this.all.map((each) => (ids.includes(each.id) ? { ...each, ...cells } : each)));
  }

  remove(id) {
    this.set(this.all.filter((each) => each.id !== id));
  }

  /** New marks come last, so that they win, and take the place of any on the very same readings. */
  mark(series, stretches, action, note) {
    const { times, columns } = series;
    const replaced = this.marksOn(series, stretches);
    const first = this.all.reduce((free, { id }) => Math.max(free, id + 1), this.firstFreeId);
    const added = stretches.map((ends, i) => {
      const [[start, end], span] = [
        ends.map((x) => times.cell(x)),
        ends.map((x) => times.seconds(x)),
      ];
      return { id: first + i, columns, start, end, action, amount: "", note, span };
    });
    this.set([...this.all.filter(({ id }) => !replaced.some((each) => each.id === id)), ...added]);
  }

  /** The marks that cover one of the stretches and no other time, and concern no other series. */
  marksOn(series, stretches) {
    const { times, columns } = series;
    const isOn = (span) =>
      stretches.some((ends) => ends.every((x, i) => times.seconds(x) === span[i]));
    return this.of(series).filter(
      (x) => isMark(x) && isOn(x.span) && `${x.columns}` === `${columns}`,
    );
  }

  /** Those that concern a series, each with its span in seconds and its first and last row. */
  of(series) {
    return this.all.flatMap((each) => {
      const isNamed = each.columns.some((name) => series.columns.includes(name));
      const span = series.spans.get(each.id) ?? (isNamed && each.span);
      return span ? [{ ...each, span, ...series.rowsIn(span) }] : [];
    });
  }

  /** How many were added, changed or removed since the fit. */
  countChanges() {
    const now = new Map(this.all.map((each) => [each.id, each]));
    const changed = this.given.filter((x) => !now.has(x.id) || !sameCells(x, now.get(x.id)));
    return changed.length + this.all.filter(({ id }) => id >= this.firstFreeId).length;
  }

  asFile() {
    const rows = this.all.flatMap(({ columns, start, end, action, amount, note }) =>
      columns.map((column) => {
        const size = isMark({ action }) ? "" : amount.replace(/^-?\d+$/, "$&.0"); // not 1,5 with a note
        return [guarded(column), start, end, action, size, guarded(note)].map(quoted).join(",");
      }),
    );
    const text = ["# plq-decisions 1", `column,${CELLS}`, ...rows, ""].join("\n");
    return /[^\0-\x7f]/.test(text) ? `\ufeff${text}` : text; // Excel needs the mark to read UTF-8
  }
}
