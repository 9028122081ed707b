// The explorer. What it shows follows from the address alone, so links, Back and Forward all work.

const PAGE_OF_MATCHES = 50;
const MOST_ON_PAPER = 12;
const byId = (id) => document.getElementById(id);

class Explorer {
  constructor(data) {
    const [search, order, list] = ["search", "order", "matches"].map(byId);
    Object.assign(this, { data, search, order, list, names: data.ids.map((id, place) => [id, data.labels[place]]) });
    this.keys = this.names.map(([id, label]) => (id === label ? [id] : [id, label]).map(searchKey));

    search.oninput = () => {
      this.state.q = search.value;
      this.showMatches();
      location.replace(this.address());
    };
    order.onchange = () => location.assign(this.address({ order: order.value }));
    byId("more").onclick = () => this.listMore()[0].focus();
    search.onkeydown = list.onkeydown = (event) => this.onKey(event);
    addEventListener("hashchange", () => this.follow());
    this.follow();
  }

  address(changes = {}) {
    const entries = Object.entries({ ...this.state, ...changes }).filter(([, value]) => value);
    return `#${new URLSearchParams(entries)}`;
  }

  follow() {
    const { data } = this;
    const given = new URLSearchParams(location.hash.slice(1));
    const before = this.state ?? {};
    const state = (this.state = Object.fromEntries(["series", "order", "check", "q"].map((name) => [name, given.get(name) ?? ""])));
    this.ordering = data.orders.find(({ key }) => key === state.order) ?? data.orders[0];
    this.order.value = this.ordering.key;
    if (this.search.value !== state.q) this.search.value = state.q;
    this.group = data.checks[Number(state.check)];
    if (["order", "check", "q"].some((name) => state[name] !== before[name])) this.showMatches();
    // With no series named, the first that the summary does not show already.
    const first = this.inOrder().find((place) => place !== data.headline) ?? 0;
    this.showSeries(state.series ? data.ids.indexOf(state.series) : first);
  }

  inOrder() {
    const wanted = new Set(this.group?.places);
    return this.group ? this.ordering.places.filter((place) => wanted.has(place)) : this.ordering.places;
  }

  showMatches() {
    this.matches = matching(this.state.q, this.inOrder(), this.names, this.keys);
    const count = this.matches.length;
    byId("count").textContent = count ? `${count.toLocaleString("en")} series` : "No series has these words.";
    byId("measure").textContent = count ? this.ordering.fact : "";
    const all = element("a", { href: this.address({ check: "" }) }, "Show all");
    byId("filter").replaceChildren(...(this.group ? [`Only those of check ${this.state.check}. `, all] : []));
    this.list.replaceChildren();
    this.list.parentNode.scrollTop = 0;
    this.listMore();
  }

  listMore() {
    const { data, list } = this;
    const links = this.matches.slice(list.children.length, list.children.length + PAGE_OF_MATCHES).map((place) =>
      element("a", { href: this.address({ series: data.ids[place] }), "data-place": place },
        element("span", {}, breakable(data.labels[place])), " ", element("small", {}, data.facts[this.ordering.fact][place])));
    list.append(...links.map((link) => element("li", {}, link)));
    byId("more").hidden = list.children.length >= this.matches.length;
    this.markCurrent();
    return links;
  }

  // The list is one stop for the Tab key. The arrow keys move within it.
  markCurrent() {
    const links = [...this.list.querySelectorAll("a")];
    const current = links.find((link) => Number(link.dataset.place) === this.place);
    for (const link of links) {
      link.setAttribute("aria-current", link === current);
      link.tabIndex = link === (current ?? links[0]) ? 0 : -1;
    }
  }

  // Nobody can search on paper, so if the series are few, all are printed.
  othersForPaper() {
    const { data } = this;
    if (data.ids.length > MOST_ON_PAPER) return [element("p", { class: "quiet" }, "To print another series, choose it on the page first.")];
    const shown = [this.place, byId("headline") && data.headline];
    return data.orders[0].places.filter((place) => !shown.includes(place)).map((place) => {
      const view = new SeriesView(data, place);
      return element("article", {}, element("h3", {}, breakable(view.name)), view.chart(200), view.numbers());
    });
  }

  onKey(event) {
    const links = [...this.list.querySelectorAll("a")];
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Enter" && event.target === this.search) links[0]?.click();
    if (!move) return;
    event.preventDefault();
    const next = links.indexOf(event.target) + move;
    (next < 0 ? this.search : links[next] ?? this.listMore()[0])?.focus();
  }

  showSeries(place) {
    if (place === this.place) return;
    this.place = place;
    this.markCurrent();
    if (place < 0) return byId("view").replaceChildren(element("p", { class: "empty" }, "The series in this address is not on this page. Search for it by name."));
    const { data } = this;
    const [view, id] = [new SeriesView(data, place), data.ids[place]];
    const facts = Object.entries(data.facts).filter(([, values]) => values[place] !== "–");
    const checks = Object.entries(data.checks).filter(([, check]) => check.places.includes(place));
    const link = element("a", { id: "address", href: `#${new URLSearchParams({ series: id })}` }, "Link to this series");
    byId("view").replaceChildren(element("article", {},
      element("header", {}, element("h3", {}, breakable(view.name)), data.ids.length > 1 && link),
      place === 0 && data.summed && element("p", { class: "quiet" }, `The sum of ${data.summed.toLocaleString("en")} series. With --totals it gets a range too.`),
      element("dl", { class: "figures" }, facts.map(([name, values]) => element("div", {}, element("dt", {}, name), element("dd", {}, values[place])))),
      view.chart(300),
      data.ids.length > 1 && checks.map(([number, check]) => element("p", { class: "remark" }, element("b", {}, `Check ${number}. `), check.text)),
      element("h4", {}, "The numbers"), view.numbers(), view.parts(), view.inputs()));
  }
}

function goTo(target) {
  target.scrollIntoView();
  target.tabIndex = -1;
  target.focus({ preventScroll: true });
}

// The sections' own charts.
for (const holder of document.querySelectorAll("[data-chart]")) {
  const [title, steps, labels, lines] = JSON.parse(holder.dataset.chart);
  const format = numberFormat(decimalsFor(lines.flat()));
  const marks = lines.map((values, n) =>
    ({ shape: "line", style: n ? `other-${n}` : "forecast", label: labels[n], format, runs: runsOf([...steps.keys()], [values]) }));
  holder.append(new Chart(new Timeline(steps, "step"), marks, { title, height: 200 }).figure);
}

let explorer;
if (byId("series-data")) {
  const data = JSON.parse(byId("series-data").textContent);
  byId("explorer-body").hidden = false;
  explorer = new Explorer(data);
  if (byId("headline")) {
    const view = new SeriesView(data, data.headline);
    byId("headline").append(view.chart(260), element("details", {}, element("summary", {}, "The numbers"), view.numbers()));
  }
  const isSeries = (address) => /[#&](series|check|order|q)=/.test(address);
  if (isSeries(location.hash) && performance.getEntriesByType("navigation")[0]?.type === "navigate") goTo(byId("explorer"));
  // A link to a section leaves the address, and so the chosen series, as it is.
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[href^='#']");
    if (!link || link.closest("#explorer") || event.ctrlKey || event.metaKey) return;
    if (isSeries(link.hash)) location.assign(link.hash); // First, so that Back returns to the link.
    event.preventDefault();
    goTo(byId(isSeries(link.hash) ? "explorer" : link.hash.slice(1)));
  });
}

for (const name of ["beforeprint", "afterprint"]) {
  addEventListener(name, () => {
    Chart.printing = name === "beforeprint";
    byId("on-paper")?.replaceChildren(...(Chart.printing ? explorer.othersForPaper() : []));
    for (const details of document.querySelectorAll("details")) {
      if (Chart.printing) details.wasOpen = details.open;
      details.open = Chart.printing || details.wasOpen;
    }
    document.querySelectorAll(".plot").forEach((plot) => plot.chart.draw());
  });
}
