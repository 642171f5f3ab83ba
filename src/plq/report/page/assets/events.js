// The list of events. It holds one page of them at a time, so that thousands stay quick.

const EVENTS_ON_A_PAGE = 50;
const KINDS = {
  fault: "faulty run",
  jump: "jump",
  outlier: "outlier",
  suspect: "suspect reading",
  decision: "decision",
};

class EventList {
  /** `onChoice` is called with the event that the user picks. */
  constructor(onChoice) {
    this.onChoice = onChoice;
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
      element(id).setAttribute("aria-disabled", isAtEnd); // `disabled` would lose the focus
    }
    this.markCurrent();
  }

  item(event, index) {
    const [item, button, when] = ["li", "button", "small"].map((tag) =>
      document.createElement(tag),
    );
    const rows = [...new Set([event.row, event.last])];
    when.textContent = rows.map((row) => this.series.times.text(row)).join(" to ");
    button.append(this.series.eventText(event), when);
    button.onclick = () => this.choose(index);
    item.append(button);
    return item;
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
    if (hadFocus) button.focus();
    this.onChoice(this.listed[index]);
  }

  step(change) {
    this.choose(Math.max(this.current + change, 0));
  }
}
