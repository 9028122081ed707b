// One series: its charts and its numbers. sections/explorer.py describes `data`.

const TABLE_WIDTH = 104; // In characters, so that it fits on paper.
const LONG_TABLE = 20; // With more rows, a table scrolls.

function track({ rows, index }, place) {
  const bytes = Uint8Array.from(atob(rows[index[place]]), (char) => char.charCodeAt(0));
  return Array.from(new Float32Array(bytes.buffer));
}

// As many tables as these columns need. A column is [heading, cells], and the `fixed` ones begin each.
function tables(name, fixed, columns) {
  const widthOf = ([heading, cells]) => 3 + largest([...heading.split(/[ _/]/), ...cells].map((text) => text.length));
  const groups = [fixed];
  for (const column of columns) {
    const wider = [...groups.at(-1), column];
    const fits = groups.at(-1) === fixed || wider.reduce((sum, one) => sum + widthOf(one), 0) <= TABLE_WIDTH;
    if (fits) groups[groups.length - 1] = wider;
    else groups.push([...fixed, column]);
  }
  return groups.map((own) => {
    const cell = (column, text) => (column < fixed.length ? element("th", { scope: "row" }, text) : element("td", {}, text));
    const head = own.map(([heading], column) => element("th", { scope: "col", class: column < fixed.length ? "name" : "" }, breakable(heading)));
    const body = own[0][1].map((_, row) => element("tr", {}, own.map(([, cells], column) => cell(column, cells[row]))));
    const table = element("table", { class: "dated" }, element("thead", {}, element("tr", {}, head)), element("tbody", {}, body));
    return element("div", { class: body.length > LONG_TABLE ? "scroll long" : "scroll", tabindex: 0, role: "group", "aria-label": name }, table);
  });
}

class SeriesView {
  constructor(data, place) {
    Object.assign(this, { data, place, name: data.labels[place] });
    // Dates are places in `data.times`. The chart has a step for each that this series has.
    const [rowDates, observedDates] = [data.rowDates, data.observedDates].map((dates) => track(dates, place));
    this.count = rowDates.filter(Number.isFinite).length;
    const observed = track(data.observed, place);
    const known = observedDates.filter((_, i) => Number.isFinite(observed[i]));
    const [first, last] = [known[0] ?? Infinity, known.at(-1)];
    const dates = [...observedDates.filter((date) => date >= first && date <= last), ...rowDates.slice(0, this.count)];
    const axis = [...new Set(dates)].sort((a, b) => a - b);
    const stepOf = new Map(axis.map((date, step) => [date, step]));
    this.stepsOf = (list) => list.map((date) => stepOf.get(date));
    this.steps = this.stepsOf(rowDates.slice(0, this.count));
    this.observed = runsOf(this.stepsOf(observedDates), [observed]);
    this.cutoffs = data.cutoffs ? this.column(data.cutoffs) : undefined;

    const start = Math.min(...this.steps);
    const before = data.kind === "forecast" ? Math.max(4 * this.count, 60) : Math.max((axis.length - start) >> 1, 24);
    this.timeline = new Timeline(axis.map((date) => data.times[date]), data.precision, Math.max(start - before, 0));
    this.shadeFrom = data.kind === "forecast" ? start : undefined;
    this.forecast = this.column(data.lines[0].tracks[0]);
    const shown = [...this.forecast, ...observed].filter(Number.isFinite);
    this.decimals = decimalsFor(shown);
    this.format = numberFormat(this.decimals);
    const text = (date) => dateText(data.times[date], data.precision);
    this.dates = [[data.dateHeading, rowDates.slice(0, this.count).map(text)]];
    if (this.cutoffs) this.dates.push(["Made on", this.cutoffs.map((date) => text(date).replace(/^\w{3} (?=\d+ )/, ""))]);
  }

  column(packed) {
    return track(packed, this.place).slice(0, this.count);
  }

  // The forecast, its ranges and so on, without those that this series lacks.
  lines() {
    const lines = this.data.lines.map((line) => ({ ...line, columns: line.tracks.map((packed) => this.column(packed)) }));
    return lines.filter((line) => line.columns[0].some(Number.isFinite) && !(line.style === "baseline" && `${line.columns[0]}` === `${this.forecast}`));
  }

  chart(height) {
    const { format } = this;
    const marks = this.lines().map((line) => ({ ...line, format, runs: runsOf(this.steps, line.columns, this.cutoffs) }));
    marks.splice(marks.findLastIndex((mark) => mark.style === "forecast") + 1, 0, { shape: "line", style: "actual", label: "Actual", format, runs: this.observed });
    marks.sort((a, b) => (b.shape === "dots") - (a.shape === "dots")); // The first is drawn on top.
    const dividers = this.steps.filter((_, row) => this.cutoffs && this.cutoffs[row] !== this.cutoffs[row - 1]).slice(-24);
    return new Chart(this.timeline, marks, { title: `Chart of ${this.name}`, height, shadeFrom: this.shadeFrom, dividers, zoomable: true }).figure;
  }

  numbers() {
    const cells = (line) => this.steps.map((_, row) =>
      line.columns.map((column) => (line.shape === "dots" && Number.isNaN(column[row]) ? "" : this.format(column[row]))).join(" to "));
    const columns = this.lines().map((line) => [line.label, cells(line)]);
    if (this.data.kind !== "forecast") {
      const actual = new Map(this.observed.flat());
      columns.unshift(["Actual", this.steps.map((step) => this.format(actual.get(step) ?? NaN))]);
    }
    const rounding = this.decimals ? `${this.decimals} decimal ${this.decimals > 1 ? "places" : "place"}` : "whole numbers";
    return [
      ...tables(`The numbers for ${this.name}`, this.dates, columns),
      element("p", { class: "quiet rounding" }, `Rounded to ${rounding}, so sums may differ in the last digit. The table's file has more.`),
    ];
  }

  // Bars that are stacked up and down from the level.
  parts() {
    const { format, steps } = this;
    const parts = this.data.parts.map((part) => ({ ...part, values: this.column(part.track) }));
    if (!parts.length) return [];
    const [level, ...others] = parts.filter((part, n) => n === 0 || part.values.some((value) => value));
    const rows = steps.map((_, row) => row);
    const edges = [[...level.values], [...level.values]];
    const signed = (value) => (value > 0 && /[1-9]/.test(format(value)) ? "+" : "") + format(value);
    const bars = others.map(({ label, style, values }) => {
      const run = values.map((size, row) => [row, edges[+(size < 0)][row], (edges[+(size < 0)][row] += size)]);
      return { shape: "bars", label, style, runs: [run], text: ([row]) => signed(values[row]) };
    });
    const marks = [
      { shape: steps.length > 60 ? "line" : "dots", style: "actual", label: "Forecast", format, runs: runsOf(rows, [this.forecast]) },
      { shape: "steps", style: "earlier", label: level.label, format, runs: runsOf(rows, [level.values]) },
      ...bars,
    ];
    const timeline = new Timeline(steps.map((step) => this.timeline.times[step]), this.data.precision);
    const columns = [[level.label, level.values.map(format)], ...others.map((part) => [part.label, part.values.map(signed)])];
    const meanings = [...new Set([level, ...others].map((part) => part.meaning))];
    const labelsOf = (meaning) => [level, ...others].filter((part) => part.meaning === meaning).map((part) => part.label).join(", ");
    return [
      element("h4", {}, "What makes up this forecast"),
      element("p", { class: "quiet" }, "The parts add up to the forecast. They describe the model, and prove no cause."),
      new Chart(timeline, marks, { title: `The parts of the forecast for ${this.name}`, height: 240, zoomable: steps.length > 30 }).figure,
      element("dl", { class: "terms" }, meanings.flatMap((meaning) => [element("dt", {}, breakable(labelsOf(meaning))), element("dd", {}, meaning)])),
      ...tables(`The parts for ${this.name}`, this.dates, [...columns, ["Forecast", this.forecast.map(format)]]),
    ];
  }

  inputs() {
    const dates = this.data.inputDates;
    const charts = this.data.inputs.flatMap(({ label, categories, track: packed }) => {
      const values = track(packed, this.place);
      const runs = runsOf(this.stepsOf(track(dates, this.place)), [values]);
      const format = categories ? (code) => categories[code] : numberFormat(decimalsFor(values.filter(Number.isFinite)));
      const marks = [{ shape: "steps", style: "input", label, format, runs }];
      if (!runs.length) return [];
      const { figure } = new Chart(this.timeline, marks, { title: `Chart of ${label}`, height: 86, shadeFrom: this.shadeFrom, categories });
      figure.prepend(element("figcaption", {}, breakable(label)));
      return figure;
    });
    return charts.length ? [element("h4", {}, "What the model was told"), ...charts] : [];
  }
}
