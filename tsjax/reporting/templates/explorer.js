// The report's search. Users' text reaches the page only through textContent.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("series-data").textContent);
  const [INK, FAINT, GRID, MODEL] = ["#28303a", "#66707c", "#e6e9ed", "#1763c6"];
  const [MOST_MATCHES, MOST_ROWS, BLANK] = [200, 400, 65535];
  const [search, order, matches, view] = ["search", "order", "matches", "view"].map(byId);
  const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const keys = data.names.map(folded);
  const charts = [];

  function element(tag, text, parent) {
    const made = parent.appendChild(document.createElement(tag));
    made.textContent = text;
    return made;
  }

  function number(value) {
    if (value == null) return "-";
    const digits = Math.abs(value) < 1000 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 };
    return (value + 0).toLocaleString("en", digits);
  }

  function stamp(time) {
    if (time == null || !data.dated) return String(time ?? "-");
    return new Date(time).toISOString().replace("T", " ").replace(/(( 00:00)?:00)?\.000Z$|Z$/, "");
  }

  // The format is described in explorer.py. Every track is laid along the whole axis.
  function decoded(place) {
    const [first, ...runs] = data.axes[data.axisOf[place]];
    const times = [first];
    for (let i = 0; i < runs.length; i += 2)
      for (let n = 0; n < runs[i + 1]; n++) times.push(times.at(-1) + runs[i]);
    const bytes = new DataView(Uint8Array.from(atob(data.records[place]), (c) => c.charCodeAt(0)).buffer);
    let at = 0;
    function track(from, count) {
      const [low, unit, start] = [bytes.getFloat64(at, true), bytes.getFloat64(at + 8, true), at + 16];
      at = start + 2 * count;
      return times.map((_, i) => {
        const code = i >= from && i < from + count ? bytes.getUint16(start + 2 * (i - from), true) : BLANK;
        return code === BLANK ? null : (low + code) * unit;
      });
    }
    const ahead = () => track(data.history, data.horizon);
    return {
      times,
      history: track(0, data.history),
      forecast: ahead(),
      quantiles: data.quantiles.map(ahead),
      parts: data.parts.map(ahead),
      inputs: data.inputs.map(() => track(0, data.history + data.horizon)),
    };
  }

  function chart(title, height, from, times, lines, more = {}) {
    if (title) element("h4", title, view);
    const axis = { stroke: FAINT, grid: { stroke: GRID, width: 1 }, ticks: { show: false } };
    const daily = times.every((time) => time % 864e5 === 0);
    const dates = (_, ticks) => ticks.map((time) => (daily && time % 864e5 ? "" : stamp(time)));
    const room = (_, labels) => Math.max(76, ...(labels ?? []).map((label) => 14 + 7.5 * label.length));
    const options = {
      width: view.clientWidth,
      height,
      ms: 1,
      tzDate: (time) => uPlot.tzDate(new Date(time), "Etc/UTC"),
      cursor: { y: false },
      series: [{ label: data.dated ? "date" : "step", value: (_, time) => stamp(time) },
               ...lines.map(([, style]) => ({ value: (_, value) => number(value), ...style }))],
      ...more,
      scales: { x: { time: data.dated }, ...more.scales },
      axes: [{ ...axis, grid: { show: false }, size: 30, space: daily ? 95 : 130, values: dates },
             { ...axis, size: room, values: (_, ticks) => ticks.map(more.spell ?? number) }],
    };
    const columns = [times, ...lines.map(([values]) => values)].map((each) => each.slice(from));
    charts.push(new uPlot(options, columns, view));
  }

  // A value without a neighbour would be invisible as a line.
  const lone = (plot, line) => plot.data[line].flatMap((value, i, all) =>
    value != null && all[i - 1] == null && all[i + 1] == null ? [i] : []);
  const line = (label, stroke, width, more) =>
    ({ label, stroke, width, points: { show: true, size: 5, fill: stroke, filter: lone }, ...more });

  function drawForecast(one, from) {
    const banded = data.bands.flat();
    const ends = one.quantiles.map((values, i) => [values,
      line(data.quantiles[i], MODEL + "60", banded.includes(i) ? 0.01 : 1, { dash: [4, 4] })]);
    chart("", 300, from, one.times,
      [[one.history, line("observed", INK, 1)], [one.forecast, line("forecast", MODEL, 2)], ...ends],
      { bands: data.bands.map(([low, high]) => ({ series: [high + 3, low + 3], fill: MODEL + "22" })) });
  }

  function drawParts(one) {
    const [level, ...others] = one.parts.map((part) => part.slice(data.history));
    const times = one.times.slice(data.history);
    const edges = [level.slice(), level.slice()];
    const bars = others.map((part) => part.map((size, i) => {
      const edge = edges[+(size < 0)];
      return [edge[i], (edge[i] += size)];
    }));
    const gap = times.length > 1 ? (times.at(-1) - times[0]) / (times.length - 1) : 1;
    const [low, high] = [edges[1].reduce((a, b) => Math.min(a, b)), edges[0].reduce((a, b) => Math.max(a, b))];
    const draw = (plot) => bars.forEach((part, p) => part.forEach(([base, top], i) => {
      const [left, right] = [-0.38, 0.38].map((side) => plot.valToPos(times[i] + side * gap, "x", true));
      const [y, end] = [base, top].map((value) => plot.valToPos(value, "y", true));
      plot.ctx.fillStyle = data.colours[p];
      plot.ctx.fillRect(left, y, right - left, end - y);
    }));
    const dots = { points: { show: true, size: 6, fill: MODEL }, paths: () => null };
    chart("The parts of the forecast", 220, data.history, one.times, [
      [one.forecast, line("forecast", MODEL, 1, dots)],
      [one.parts[0], line("level", INK, 1, { dash: [5, 4] })],
      ...one.parts.slice(1).map((part, p) => [part, { label: data.parts[p + 1], stroke: data.colours[p],
        fill: data.colours[p], paths: () => null, points: { show: false } }]),
    ], {
      hooks: { drawAxes: [draw] },
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: { x: { time: data.dated, range: [times[0] - gap / 2, times.at(-1) + gap / 2] },
                y: { range: uPlot.rangeNum(low, high, 0.1, true) } },
    });
  }

  function speller(labels) {
    return (value) => (labels.length && value != null ? labels[Number(value.toFixed(3))] ?? "" : number(value));
  }

  function drawInputs(one, from) {
    data.inputs.forEach(([name, labels], i) => {
      if (one.inputs[i].every((value) => value == null)) return;
      const spell = speller(labels);
      const style = { paths: uPlot.paths.stepped({ align: 1 }), value: (_, value) => spell(value) };
      const split = (ahead) => one.inputs[i].map((value, step) => (step >= data.history === ahead ? value : null));
      chart(name, 110, from, one.times,
        [[split(false), line("so far", FAINT, 1, style)], [split(true), line("ahead", MODEL, 1.5, style)]],
        { spell: (value) => spell(value).slice(0, 11) });
    });
  }

  function tabulate(one) {
    const columns = [["forecast", one.forecast, number],
      ...data.quantiles.map((name, i) => [name, one.quantiles[i], number]),
      ...data.parts.map((name, i) => [`part: ${name}`, one.parts[i], number]),
      ...data.inputs.map(([name, labels], i) => [name, one.inputs[i], speller(labels)])];
    const details = element("details", "", view);
    const end = Math.min(one.times.length, data.history + MOST_ROWS);
    element("summary", end < one.times.length ? `The first ${MOST_ROWS} steps as numbers` : "The numbers", details);
    const frame = element("div", "", details);
    frame.className = "scroll";
    const table = element("table", "", frame);
    const head = element("tr", "", element("thead", "", table));
    for (const name of ["", ...columns.map(([each]) => each)]) element("th", name, head);
    for (let step = data.history; step < end; step++) {
      const row = element("tr", "", table);
      element("td", stamp(one.times[step]), row);
      for (const [, values, spell] of columns) element("td", spell(values[step]), row);
    }
  }

  function show(place) {
    charts.splice(0).forEach((each) => each.destroy());
    view.replaceChildren();
    if (place < 0) return;
    const [one, ratio] = [decoded(place), data.ratios[place]];
    element("h3", data.names[place], view);
    if (ratio != null)
      element("p", `On the held-out rows, its squared error was ${number(ratio)} times the better baseline's.`, view).className = "quiet";
    const begins = one.history.findIndex((value) => value != null);
    const from = begins < 0 ? Math.max(data.history - 1, 0) : begins;
    drawForecast(one, from);
    if (data.parts.length) drawParts(one);
    drawInputs(one, from);
    tabulate(one);
  }

  function find() {
    const whole = folded(search.value).trim();
    const words = whole.split(/\s+/);
    const found = keys.flatMap((key, place) => (words.every((word) => key.includes(word)) ? [place] : []));
    if (order.value === "worst") found.sort((a, b) => (data.ratios[b] ?? -1) - (data.ratios[a] ?? -1));
    found.sort((a, b) => (keys[b] === whole) - (keys[a] === whole));
    matches.replaceChildren(...found.slice(0, MOST_MATCHES).map((place) => new Option(data.names[place], place)));
    matches.selectedIndex = 0;
    const listed = found.length > MOST_MATCHES ? `; the first ${MOST_MATCHES} are listed` : "";
    byId("found").textContent = `${number(found.length)} found${listed}`;
    show(found[0] ?? -1);
  }

  search.addEventListener("input", find);
  order.addEventListener("change", find);
  matches.addEventListener("change", () => show(Number(matches.value)));
  search.addEventListener("keydown", (event) => event.key === "ArrowDown" && matches.focus());
  addEventListener("resize", () => charts.forEach((each) => each.setSize({ width: view.clientWidth, height: each.height })));
  byId("explorer").hidden = false;
  find();
})();
