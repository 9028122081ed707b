// Charts, as SVG: the style sheet colours them for either theme, and they print sharply.

const PAPER_WIDTH = 680;
const MARGIN = { left: 58, right: 10, top: 8, bottom: 24 };

function roundStride(span, count) {
  const power = 10 ** Math.floor(Math.log10(span / count));
  return power * [1, 2, 5, 10].find((factor) => factor * power * count >= span * 0.999);
}

function valueTicks(low, high, count) {
  if (!(low < high)) [low, high] = low <= high ? [Math.min(low, 0), Math.max(high, 0) || +(low >= 0)] : [0, 1];
  if (low > 0 && low < high / 3) low = 0;
  const stride = roundStride(high - low, count);
  const [first, last] = [Math.floor(low / stride), Math.ceil(high / stride)];
  const values = Array.from({ length: last - first + 1 }, (_, i) => (first + i) * stride);
  const notation = stride >= 1e4 ? "compact" : stride < 1e-5 ? "scientific" : "standard";
  const { format } = new Intl.NumberFormat("en", { notation, maximumSignificantDigits: 7 });
  return values.map((value) => [value, format(value + 0)]);
}

// The steps at which a year, a month, a day or a time begins: the longest of which there are several.
function timeTicks({ times, precision, from, to }, count) {
  const steps = Array.from({ length: to - from + 1 }, (_, i) => from + i);
  const thinned = (ticks) => ticks.filter((_, n) => n % Math.ceil(ticks.length / count) === 0);
  if (precision === "step") {
    const stride = Math.max(roundStride(times[to] - times[from] || 1, count), 1);
    const round = steps.filter((i) => times[i] % stride === 0);
    return (round.length > 2 ? round : thinned(steps)).map((i) => [i, String(times[i])]);
  }
  const parts = new Map([from - 1, ...steps].map((i) => [i, i < 0 ? {} : dateParts(times[i], precision)]));
  const units = ["year", "month", "day", "clock"].slice(0, { year: 1, quarter: 2, month: 2, day: 3 }[precision]);
  const begins = (unit) => steps.filter((i) => parts.get(i)[unit] !== parts.get(i - 1)[unit]).filter((i) => i > 0 || unit === units.at(-1));
  const unit = units.find((name) => begins(name).length >= 3) ?? units.at(-1);
  const text = (part) => ({ month: `${part.month} ${part.year}`, clock: `${part.weekday} ${part.clock}` })[unit] ?? part[unit];
  return thinned(begins(unit)).map((i) => [i, text(parts.get(i))]);
}

// The steps that some charts share, and the part of them that is in view.
class Timeline {
  constructor(times, precision, from = 0) {
    Object.assign(this, { times, precision, home: from, from, to: times.length - 1, charts: [] });
  }

  show(from, to) {
    const last = this.times.length - 1;
    const span = Math.min(Math.max(Math.round(to - from), 3), last);
    this.from = Math.min(Math.max(Math.round(from), 0), last - span);
    this.to = this.from + span;
    this.charts.forEach((chart) => chart.draw());
  }

  zoom(factor, { from, to } = this, centre = to === this.times.length - 1 ? to : (from + to) / 2) {
    this.show(centre - (centre - from) * factor, centre + (to - centre) * factor);
  }

  buttons() {
    const move = (way) => this.show(...[this.from, this.to].map((end) => end + (way * (this.to - this.from)) / 2));
    const actions = [
      ["Earlier", "‹", () => move(-1)],
      ["Later", "›", () => move(1)],
      ["Zoom out", "−", () => this.zoom(2)],
      ["Zoom in", "+", () => this.zoom(0.5)],
      ["Reset", "Reset", () => this.show(this.home, this.times.length - 1)],
    ];
    return element("div", { class: "zoom" }, actions.map(([name, sign, onclick]) =>
      Object.assign(element("button", { type: "button", "aria-label": name, title: name }, sign), { onclick })));
  }
}

// A mark is {shape, style, label, runs}. Its shape is line, steps, dots, band or bars. A run is an
// unbroken list of [step, value], or of [step, low, high] for a band or bars. A mark may have a
// `format` for its values, or a `text` for each whole point.
class Chart {
  static observer = new ResizeObserver((entries) => entries.forEach(({ target }) => target.chart.draw()));
  static printing = false;

  constructor(timeline, marks, { title, height = 300, shadeFrom, dividers = [], categories, zoomable }) {
    Object.assign(this, { timeline, marks, height, shadeFrom, dividers, categories, zoomable, touches: new Map() });
    timeline.charts.push(this);
    this.svg = element("svg", { "aria-hidden": "true" });
    this.tip = element("div", { class: "tip", role: "status" });
    const description = `${title}. The left and right arrow keys read out its values.`;
    this.plot = element("div", { class: "plot", tabindex: 0, role: "group", "aria-label": description }, this.svg, this.tip);
    this.plot.chart = this;
    this.plot.style.setProperty("--height", `${height}px`); // Its room is kept before it is drawn.
    const keys = marks.length > 1 ? marks.map((mark) => element("li", {}, swatch(mark), mark.label)) : [];
    const legend = keys.length > 0 && element("ul", { class: "legend" }, keys);
    const bar = element("div", { class: "chart-bar" }, legend, zoomable && timeline.buttons());
    this.figure = element("figure", { class: "chart" }, bar, this.plot);
    this.listen();
    Chart.observer.observe(this.plot);
  }

  draw() {
    if (!this.plot.isConnected) return Chart.observer.unobserve(this.plot);
    const { from, to } = this.timeline;
    const [width, height] = [(this.width = Chart.printing ? PAPER_WIDTH : this.plot.clientWidth), this.height];
    if (width < 2 * MARGIN.left) return;
    const inView = this.marks.map((mark) =>
      mark.runs.map((run) => run.filter(([step]) => step >= from && step <= to)).filter((run) => run.length));
    const values = inView.flat(2).flatMap((point) => point.slice(1));
    const [low, high] = [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
    const ticks = valueTicks(low, high, height > 150 ? 5 : this.categories ? Math.min(high - low, 3) || 1 : high - low === 1 ? 1 : 2);
    this.gap = (width - MARGIN.left - MARGIN.right) / (to - from + 1);
    const [floor, ceiling, bottom] = [ticks[0][0], ticks.at(-1)[0], height - MARGIN.bottom];
    const x = (this.x = (step) => +(MARGIN.left + (step - from + 0.5) * this.gap).toFixed(1));
    const y = (value) => +(bottom - ((value - floor) / (ceiling - floor)) * (bottom - MARGIN.top)).toFixed(1);

    const shade = x(Math.max(this.shadeFrom ?? Infinity, from) - 0.5);
    const right = width - MARGIN.right;
    const tickText = (value, text) => (this.categories ? (this.categories[value] ?? "").slice(0, 8) : text);
    this.cursor = element("rect", { class: "cursor", y: MARGIN.top, height: bottom - MARGIN.top });
    this.svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    this.svg.replaceChildren(element("g", {},
      shade < right && element("rect", { class: "ahead", x: shade, y: MARGIN.top, width: right - shade, height: bottom - MARGIN.top }),
      element("path", { class: "grid", d: ticks.map(([value]) => `M${MARGIN.left},${y(value)}H${right}`).join("") }),
      element("path", { class: "divider", d: this.dividers.filter((step) => step > from && step <= to).map((step) => `M${x(step - 0.5)},${MARGIN.top}V${bottom}`).join("") }),
      ticks.map(([value, text]) => element("text", { x: MARGIN.left - 7, y: y(value) + 4, "text-anchor": "end" }, tickText(value, text))),
      timeTicks(this.timeline, Math.max(Math.floor((width - MARGIN.left) / 80), 2)).flatMap(([step, text]) => [
        element("path", { class: "tick", d: `M${x(step)},${bottom}v4` }),
        element("text", { x: Math.min(x(step), width - 3.4 * text.length), y: height - 6, "text-anchor": "middle" }, text),
      ]),
      this.marks.map((mark, n) => element("path", {
        class: `${mark.shape} ${mark.style}`,
        d: inView[n].map((run) => SHAPES[mark.shape](run, x, y, this.gap)).join(""),
      })).reverse(),
      this.cursor));
    this.point(null);
  }

  // Show the values at a step, or none.
  point(step, since = step) {
    if (!this.cursor) return;
    this.step = step;
    this.cursor.setAttribute("width", step === null ? 0 : Math.abs(this.x(step) - this.x(since)) + 1);
    if (step === null) return this.tip.replaceChildren();
    this.cursor.setAttribute("x", Math.min(this.x(step), this.x(since)) - 0.5);
    const lines = this.marks.map((mark) => {
      const point = mark.runs.flat().findLast(([at]) => at === step);
      const text = point && (mark.text?.(point) ?? point.slice(1).map(mark.format).join(" to "));
      return point && element("div", {}, swatch(mark), element("span", {}, mark.label), " ", element("b", {}, text));
    });
    this.tip.replaceChildren(element("strong", {}, dateText(this.timeline.times[step], this.timeline.precision)), ...lines.filter(Boolean));
    this.tip.classList.toggle("left", this.x(step) > this.width / 2);
  }

  listen() {
    const { plot, timeline, touches } = this;
    const inside = (step) => Math.min(Math.max(step, timeline.from), timeline.to);
    const stepAt = (clientX) => inside(timeline.from + Math.floor((clientX - plot.getBoundingClientRect().left - MARGIN.left) / this.gap));
    const spread = ([a, b]) => Math.max(Math.abs(a - b), 20);
    let dragged = null; // The step at which the mouse went down.
    let pinch = null;

    plot.onpointerdown = (event) => {
      if (event.pointerType !== "mouse") touches.set(event.pointerId, event.clientX);
      else if (this.zoomable && event.button === 0) dragged = stepAt(event.clientX);
      const [a, b] = touches.values();
      pinch = this.zoomable && touches.size === 2 && { ...timeline, centre: stepAt((a + b) / 2), spread: spread([a, b]) };
      plot.setPointerCapture(event.pointerId);
      this.point(stepAt(event.clientX));
    };
    plot.onpointermove = (event) => {
      if (touches.has(event.pointerId)) touches.set(event.pointerId, event.clientX);
      if (pinch) timeline.zoom(pinch.spread / spread(touches.values()), pinch, pinch.centre);
      else this.point(stepAt(event.clientX), dragged ?? undefined);
    };
    plot.onpointerup = plot.onpointercancel = (event) => {
      const step = stepAt(event.clientX);
      if (dragged !== null && Math.abs(step - dragged) > 1) timeline.show(Math.min(step, dragged), Math.max(step, dragged));
      if (event.type === "pointercancel") this.point(null); // The finger is scrolling the page.
      touches.delete(event.pointerId);
      dragged = pinch = null;
    };
    plot.onpointerleave = (event) => event.pointerType === "mouse" && this.point(null);
    plot.onblur = () => this.point(null);
    plot.onkeydown = (event) => {
      const now = this.step ?? (this.shadeFrom ?? timeline.from) - 1;
      const step = { ArrowLeft: now - 1, ArrowRight: now + 1, Home: 0, End: Infinity, Escape: null }[event.key];
      if (step === undefined || event.altKey || event.metaKey) return;
      event.preventDefault();
      this.point(step === null ? null : inside(step));
    };
  }
}

const swatch = (mark) => element("i", { class: `swatch ${mark.shape} ${mark.style}` });

// Each gives the SVG path of one run.
const SHAPES = {
  // A value without a neighbour would be invisible as a line.
  line: (run, x, y) => (run.length > 1 ? `M${run.map(([step, value]) => [x(step), y(value)]).join("L")}` : SHAPES.dots(run, x, y, 0, 1.5)),
  steps: (run, x, y) => `M${run.map(([step, value]) => `${x(step - 0.5)},${y(value)}H${x(step + 0.5)}`).join("L")}`,
  dots: (run, x, y, _, r = 3.5) => run.map(([step, value]) => `M${x(step) - r},${y(value)}a${r},${r} 0 1 0 0,-.01z`).join(""),
  band: (run, x, y, gap) => (run.length > 1
    ? `M${[...run.map(([step, low]) => [x(step), y(low)]), ...run.map(([step, , high]) => [x(step), y(high)]).reverse()].join("L")}z`
    : SHAPES.bars(run, x, y, gap)),
  bars: (run, x, y, gap) => {
    const width = Math.min(0.72 * gap, 44);
    return run.map(([step, low, high]) => `M${x(step) - width / 2},${y(low)}h${width}V${y(high)}h${-width}z`).join("");
  },
};

// Points in order, cut into runs wherever a value is missing or `groups` changes.
function runsOf(steps, columns, groups = []) {
  const runs = [[]];
  steps.forEach((step, i) => {
    const point = [step, ...columns.map((column) => column[i])];
    const whole = point.every(Number.isFinite);
    if (!whole || groups[i] !== groups[i - 1]) runs.push([]);
    if (whole) runs.at(-1).push(point);
  });
  return runs.filter((run) => run.length);
}
