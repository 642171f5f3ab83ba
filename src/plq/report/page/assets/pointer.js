// Mouse, pen and touch on a plot. Plotly only draws: its own drags hide points, and ignore touch.

const LEAST_DRAG = 6; // pixels; a shorter move is a click
const MARK_REACH = 3; // pixels by which a mark is preferred to a line
const PATH_REACH = 40;

function say(id, text) {
  element(id).textContent = text;
  element(id).hidden = !text;
}

/** The panel nearest to a height in the window, with the ways between its values and pixels. */
function panelAt(plot, height) {
  const panels = [...plot.querySelectorAll(".nsewdrag")].map((area) => {
    const [box, n] = [area.getBoundingClientRect(), area.dataset.subplot.split("y")[1]];
    const ranges = [plot.layout[`xaxis${n}`].range, plot.layout[`yaxis${n}`].range];
    const edges = [
      [box.left, box.right],
      [box.bottom, box.top],
    ];
    const map = (at, [a, b], [c, d]) => c + ((at - a) / (b - a)) * (d - c);
    return {
      box,
      traces: plot.data.filter(({ yaxis = "y", customdata }) => yaxis === `y${n}` && customdata),
      pixel: (axis, value) => map(value, ranges[axis], edges[axis]),
      value: (axis, pixel) => clamp(map(pixel, edges[axis], ranges[axis]), ...ranges[axis]),
      away: Math.max(box.top - height, height - box.bottom),
    };
  });
  return panels.sort((a, b) => a.away - b.away)[0];
}

function nearestPoint(plot, { clientX, clientY }, reach) {
  const panel = panelAt(plot, clientY);
  let best = null;
  for (const { x, y, customdata, mode } of panel?.traces ?? []) {
    customdata.forEach((row, i) => {
      if (row === null) return;
      const [left, top] = [panel.pixel(0, x[i]), panel.pixel(1, y[i])];
      const away = Math.hypot(left - clientX, top - clientY) + (mode === "lines") * MARK_REACH;
      if (away < (best?.away ?? reach)) best = { row, left, top, away };
    });
  }
  return best;
}

function place(id, sides) {
  for (const [side, pixels] of Object.entries(sides)) element(id).style[side] = `${pixels}px`;
}

/** Beside the pointer, on the side that has room, with a ring on the point that it is about. */
function showTip(text, { left, top }, { clientX, clientY }) {
  say("tip", text);
  const [tip, { clientWidth, clientHeight }] = [element("tip"), document.documentElement];
  const beside = (at, size, room) => Math.max(at + 16 + size <= room ? at + 16 : at - 16 - size, 0);
  place("spot", { left, top });
  place("tip", {
    left: beside(clientX, tip.offsetWidth, clientWidth),
    top: beside(clientY, tip.offsetHeight, clientHeight),
  });
}

/** Reports to `on`: text(row), click(row, isSecond), doubleClick() and drag(ranges, hasShift). */
function watchPointer(plot, isMap, on) {
  let [from, isDrag, isTouch] = [null, false, false];
  const nearest = (event) => nearestPoint(plot, event, isMap ? PATH_REACH : Infinity);
  const sides = (to) => ["clientX", "clientY"].map((key) => [from[key], to[key]]);
  const hide = () => (element("tip").hidden = element("dragged").hidden = true);
  const click = (event) => on.click(nearest(event)?.row ?? null, event.detail > 1);
  plot.onpointerdown = (event) => {
    if (event.button) return;
    [from, isDrag, isTouch] = [event, false, event.pointerType === "touch"];
    plot.setPointerCapture(event.pointerId);
  };
  plot.onpointermove = (event) => {
    hide();
    if (!from) {
      const point = event.pointerType !== "touch" && nearest(event);
      if (point) showTip(on.text(point.row), point, event);
      return;
    }
    const [[a, b], down] = sides(event);
    const { top, bottom } = plot.getBoundingClientRect();
    const [c, d] = isMap ? down : [top, bottom];
    isDrag = Math.hypot(b - a, isMap * (d - c)) >= LEAST_DRAG;
    element("dragged").hidden = !isDrag;
    place("dragged", { left: Math.min(a, b), width: Math.abs(b - a) });
    place("dragged", { top: Math.min(c, d), height: Math.abs(d - c) });
  };
  plot.onpointerup = (event) => {
    if (from && isDrag) {
      const { value } = panelAt(plot, from.clientY);
      const ranges = sides(event).map((ends, axis) => ends.map((end) => value(axis, end)));
      for (const range of ranges) range.sort((a, b) => a - b);
      on.drag(ranges, event.shiftKey);
    } else if (from && isTouch) click(event); // soon after a swipe, browsers send no click
    plot.onpointercancel();
    element("chart").focus({ preventScroll: true });
  };
  plot.onpointercancel = () => {
    from = null;
    hide();
  };
  plot.onpointerleave = hide;
  plot.onmousedown = (event) => event.preventDefault(); // which would take the focus, or select text
  plot.onclick = (event) => isDrag || isTouch || click(event);
  plot.ondblclick = on.doubleClick;
  addEventListener("scroll", hide);
}
