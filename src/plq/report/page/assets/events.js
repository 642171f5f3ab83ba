// The list of events. It holds one page of them at a time, so that thousands stay quick.

const EVENTS_ON_A_PAGE = 50;
const KINDS = {
  fault: "faulty run",
  invalid: "invalid run",
  jump: "jump",
  outlier: "outlier",
  suspect: "suspect reading",
  dropped: "dropped run",
  kept: "kept run",
  corrected: "corrected run",
};

class EventList {
  constructor(explorer) {
    this.explorer = explorer;
    element("kind").onchange = element("order").onchange = () => this.select();
    element("events-back").onclick = () => this.turnTo(this.first - EVENTS_ON_A_PAGE);
    element("events-on").onclick = () => this.turnTo(this.first + EVENTS_ON_A_PAGE);
  }

  show(series) {
    this.series = series;
    const options = Object.entries(KINDS).flatMap(([kind, noun]) => {
      const count = series.events.filter((event) => event.kind === kind).length;
      return count ? [new Option(counted(count, noun), kind)] : [];
    });
    element("kind").replaceChildren(
      new Option(`all ${grouped(series.events.length)}`, ""),
      ...options,
    );
    element("event-filters").hidden = !series.events.length;
    this.select();
  }

  /** Sizes of different kinds do not compare, so the largest come kind by kind. */
  select() {
    const [kind, kinds] = [element("kind").value, Object.keys(KINDS)];
    this.listed = this.series.events.filter((event) => !kind || event.kind === kind);
    if (element("order").value === "size") {
      const rank = (event) => kinds.indexOf(event.kind);
      this.listed.sort((a, b) => rank(a) - rank(b) || Math.abs(b.size) - Math.abs(a.size));
    }
    this.current = -1;
    this.turnTo(0);
  }

  turnTo(first) {
    const count = this.listed.length;
    if (first < 0 || (first && first >= count)) return;
    this.first = first;
    const page = this.listed.slice(first, first + EVENTS_ON_A_PAGE);
    element("events").replaceChildren(...page.map((event, i) => this.item(event, first + i)));
    element("events").scrollTop = 0;
    const shown = `${grouped(first + 1)} to ${grouped(first + page.length)} of ${grouped(count)}`;
    element("events-shown").textContent = count ? shown : "No outliers, jumps or faulty runs.";
    for (const [id, isAtEnd] of [
      ["events-back", !first],
      ["events-on", first + page.length >= count],
    ]) {
      element(id).hidden = count <= EVENTS_ON_A_PAGE;
      enable(id, !isAtEnd);
    }
    this.markCurrent();
    this.showMarks();
  }

  /** Says beside an event what the user has since made of it. */
  showMarks() {
    const { flags, states } = this.series;
    element("events")
      .querySelectorAll("button")
      .forEach((button, i) => {
        const { row, last } = this.listed[this.first + i];
        const isChanged = states[row] !== flags[row] && states[row] === states[last];
        button.dataset.mark = isChanged ? (states[row] ? REASONS[states[row]] : "unmarked") : "";
      });
  }

  item(event, index) {
    const rows = [...new Set([event.row, event.last])];
    const when = make("small", {}, rows.map((row) => this.series.times.text(row)).join(" to "));
    const onclick = () => this.choose(index);
    return make("li", {}, make("button", { onclick }, this.series.eventText(event), when));
  }

  /** The list is one stop for the Tab key, and the arrows move within it. */
  markCurrent() {
    const buttons = [...element("events").querySelectorAll("button")];
    const current = buttons[this.current - this.first];
    for (const button of buttons) {
      button.setAttribute("aria-current", button === current);
      button.tabIndex = button === (current ?? buttons[0]) ? 0 : -1;
    }
    return current;
  }

  choose(index) {
    if (!this.listed[index]) return;
    const hadFocus = element("events").contains(document.activeElement);
    const first = index - (index % EVENTS_ON_A_PAGE);
    this.current = index;
    if (first !== this.first) this.turnTo(first);
    const button = this.markCurrent();
    if (hadFocus) button.focus({ preventScroll: true });
    const list = element("events"); // scrollIntoView would move the page too
    const bottom = button.offsetTop + button.offsetHeight;
    list.scrollTop = clamp(list.scrollTop, bottom - list.clientHeight, button.offsetTop);
    this.explorer.goTo(this.listed[index]);
  }

  /** In the order of time, steps go on from what is chosen in the view, or else from its edge. */
  step(change) {
    const { explorer, listed, current } = this;
    const { chosen, isChoiceInView } = explorer;
    const isOnCurrent = isChoiceInView && listed[current]?.row === chosen;
    if (isOnCurrent || element("order").value === "size")
      return this.choose(Math.max(current + change, 0));
    const [first, last] = isChoiceInView ? [chosen + 1, chosen - 1] : explorer.rowsInView();
    this.choose(
      change > 0
        ? listed.findIndex(({ row }) => row >= first)
        : listed.findLastIndex(({ row }) => row <= last),
    );
  }
}
