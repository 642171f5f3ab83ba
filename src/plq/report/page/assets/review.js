// The controls that mark what is chosen, and the list in which decisions are changed.

const ACTIONS = ["keep", "drop", "offset", "drift"];

function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Unlike `disabled`, this does not lose the focus. */
const enable = (id, isOn) => element(id).setAttribute("aria-disabled", !isOn);

function spanText({ start, end }) {
  if (start && end) return start === end ? start : `${start} to ${end}`;
  return start ? `from ${start} on` : end ? `up to ${end}` : "all times";
}

class Review {
  constructor(explorer, data) {
    this.explorer = explorer;
    this.decisions = new Decisions(data, () => this.refresh());
    element("keep").onclick = () => this.mark("keep");
    element("drop").onclick = () => this.mark("drop");
    element("undo").onclick = () => this.decisions.undo();
    element("note").onchange = () => {
      const ids = this.chosenMarks().map(({ id }) => id);
      if (ids.length) this.decisions.change(ids, { note: element("note").value.trim() });
    };
    element("download").onclick = () => {
      const href = URL.createObjectURL(new Blob([this.decisions.asFile()], { type: "text/csv" }));
      make("a", { href, download: data.file.split(/[\\/]/).at(-1) }).click();
    };
    addEventListener("beforeunload", (event) => {
      document.activeElement?.blur(); // a note that is being typed counts
      if (!this.decisions.isStored && this.decisions.countChanges()) event.preventDefault();
    });
    say("file", data.file);
    fill(element("command"), data.command);
  }

  chosenMarks() {
    const { series, stretches } = this.explorer;
    return series ? this.decisions.marksOn(series, stretches) : [];
  }

  mark(action) {
    const { series, stretches } = this.explorer;
    if (stretches.length)
      this.decisions.mark(series, stretches, action, element("note").value.trim());
  }

  /** The note is that of the mark on what is chosen, or else waits for the next mark. */
  showChoice() {
    const [mark] = this.chosenMarks();
    if (mark || this.showsMark) element("note").value = mark?.note ?? "";
    this.showsMark = Boolean(mark);
    for (const id of ["keep", "drop"]) {
      enable(id, this.explorer.stretches.length);
      element(id).setAttribute("aria-pressed", mark?.action === id);
    }
  }

  refresh() {
    const { decisions, explorer } = this;
    const [own, changes] = [
      explorer.series ? decisions.of(explorer.series) : [],
      decisions.countChanges(),
    ];
    const waiting = `${counted(changes, "change")}, not yet in the fit.`;
    say(
      "changes",
      changes ? waiting : decisions.all.length ? "These went into the fit." : "None yet.",
    );
    element("unstored").hidden = decisions.isStored;
    element("rerun").hidden = !changes && !decisions.all.length;
    enable("undo", decisions.earlier.length);
    if (!this.isEditing) this.list(own);
    explorer.overrule(own);
  }

  /** The newest come first, and those of other series last. */
  list(own) {
    const ids = new Set(own.map(({ id }) => id));
    const others = this.decisions.all.filter(({ id }) => !ids.has(id));
    const items = [...others, ...own].reverse().map((each) => this.item(each));
    const hadFocus = element("decisions").contains(document.activeElement);
    element("decisions").replaceChildren(...items);
    if (hadFocus) (element("decisions").querySelector("button") ?? element("chart")).focus();
  }

  item(decision) {
    const { id, columns, start, end, row, last } = decision;
    const where = make(row <= last ? "button" : "span", { className: "where" });
    where.append(make("b", {}, columns.join(" and ") || "all columns"), " ", spanText(decision));
    if (row <= last) where.onclick = () => this.explorer.goTo({ row, last });
    const actions = ACTIONS.slice(0, columns.length > 1 ? 2 : start && end ? 4 : 3);
    const action = make("select", { ariaLabel: "Action" }, ...actions.map((x) => new Option(x)));
    const amount = make("input", {
      ariaLabel: "Amount",
      type: "number",
      step: "any",
      required: true,
    });
    const note = make("input", { ariaLabel: "Note", type: "text", placeholder: "note" });
    const remove = make(
      "button",
      { className: "remove", onclick: () => this.decisions.remove(id) },
      "Remove",
    );
    const show = (now) => {
      [action.value, amount.value, note.value] = [now.action, now.amount, now.note];
      amount.hidden = isMark(now);
    };
    const edit = (cells) => {
      this.isEditing = true; // a new list would lose the focus
      this.decisions.change([id], cells);
      this.isEditing = false;
      show(this.decisions.all.find((each) => each.id === id));
    };
    action.onchange = () => edit({ action: action.value, amount: amount.value || "0" });
    amount.onchange = () => edit(amount.value ? { amount: String(amount.valueAsNumber) } : {});
    note.onchange = () => edit({ note: note.value.trim() });
    show(decision);
    return make(
      "li",
      {},
      where,
      make("div", { className: "controls" }, action, amount, note, remove),
    );
  }
}
