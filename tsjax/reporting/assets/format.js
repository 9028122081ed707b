// Numbers, dates and elements. Users' text reaches the page only as text nodes and attributes.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
const SVG_TAGS = ["svg", "g", "path", "text", "rect"];

function element(tag, attributes = {}, ...children) {
  const made = SVG_TAGS.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat().filter(Boolean));
  return made;
}

// A name that may break after its separators, and so need not break inside a word.
const breakable = (name) => name.match(/[^_/]*[_/]?/g).flatMap((piece) => piece && [piece, element("wbr")]);

const largest = (values) => values.reduce((most, value) => (Math.abs(value) > most ? Math.abs(value) : most), 0);

// The decimals that give the largest of these values four digits, or none if all are whole.
function decimalsFor(values) {
  if (values.every((value) => !(value % 1))) return 0;
  return Math.min(Math.max(3 - Math.floor(Math.log10(largest(values))), 0), 20);
}

function numberFormat(decimals) {
  const { format } = new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  // The page's numbers are float32, which has seven digits.
  return (value) => (Number.isFinite(value) ? format(Number(value.toPrecision(7))).replace(/^-(?=[0.]+$)/, "") : "–");
}

// `time` is in milliseconds on the data's own clock. `precision` is as in wording.py.
function dateParts(time, precision) {
  const date = new Date(time);
  const [year, month] = [String(date.getUTCFullYear()), date.getUTCMonth()];
  return {
    year,
    month: precision === "quarter" ? `Q${Math.floor(month / 3) + 1}` : MONTHS[month],
    day: `${date.getUTCDate()} ${MONTHS[month]}`,
    weekday: WEEKDAYS[date.getUTCDay()],
    clock: date.toISOString().split("T")[1].slice(0, precision === "second" ? 8 : 5),
  };
}

function dateText(time, precision) {
  if (precision === "step") return String(time);
  const { year, month, day, weekday, clock } = dateParts(time, precision);
  if (precision === "year") return year;
  if (precision === "month" || precision === "quarter") return `${month} ${year}`;
  return `${weekday} ${day} ${year}${precision === "day" ? "" : `, ${clock}`}`;
}
