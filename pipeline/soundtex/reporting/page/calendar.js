// The calendar: the column that colours the atlas, in a cell for each hour of each day.
"use strict";

const HOUR_MS = DAY_MS / 24;
const CALENDAR_MARGINS = { left: 46, right: 8, top: 8, bottom: 24 };
const UNSELECTED_COLOUR = "#eceff3";

const calendar = { node: byId("hours"), hours: new Map(), days: [0, 1] };

// Group the rows by their hour since 1970, as the clock showed it in whatever zone it had.
function loadHours() {
  const { labels, codes } = roles.clock_time;
  const hours = labels.map((label) => Date.parse(`${label.slice(0, 10)}T${label.slice(11, 13) || "00"}:00Z`) / HOUR_MS);
  const timed = d3.range(SOUNDS).filter((row) => codes[row] >= 0);
  calendar.hours = d3.group(timed, (row) => hours[codes[row]]);
  const [first, last] = d3.extent(calendar.hours.keys(), (hour) => Math.floor(hour / 24));
  calendar.days = [first, last + 1];
}

function calendarScales() {
  const [{ clientWidth, clientHeight }, { left, right, top, bottom }] = [calendar.node, CALENDAR_MARGINS];
  return [
    d3.scaleLinear(calendar.days, [left, clientWidth - right]),
    d3.scaleLinear([0, 24], [clientHeight - bottom, top]),
  ];
}

// What an hour shows: its selected rows, and the one among them that best stands for the column.
function summaryOf(hour) {
  const [rows, column] = [calendar.hours.get(hour) ?? [], columnNamed(view.colour)];
  const selected = rows.filter((row) => selection.selected[row]);
  const share = selected.length / rows.length;
  if (column && !column.isCategorical) {
    const mean = d3.mean(selected, (row) => column.numbers[row]);
    const row = d3.least(selected, (row) => Math.abs(column.numbers[row] - mean)) ?? selected[0];
    const shade = mean === undefined ? 0 : Math.round(colouring.scale(mean));
    return { rows, share, row, colour: colouring.palette[shade], text: mean === undefined ? "" : column.format(mean) };
  }
  const groups = d3.group(selected, (row) => (column ? column.codes[row] : colouring.shades[row]));
  const row = d3.greatest(groups.values(), (group) => group.length)?.[0];
  return { rows, share, row, colour: colourOf(row), text: row === undefined ? "" : (column?.text(row) ?? "") };
}

const drawCalendar = oncePerFrame(() => {
  if (view.tab !== "calendar") return;
  const [{ node, days }, [x, y]] = [calendar, calendarScales()];
  const context = fitCanvas(node.querySelector("canvas"), node.clientWidth, node.clientHeight);
  const [width, height] = [x(1) - x(0), y(0) - y(1)];
  for (const hour of calendar.hours.keys()) {
    const [{ share, colour }, day] = [summaryOf(hour), Math.floor(hour / 24)];
    context.fillStyle = share ? d3.interpolateRgb(UNSELECTED_COLOUR, colour)(0.25 + 0.75 * share) : UNSELECTED_COLOUR;
    context.fillRect(x(day), y(hour - 24 * day + 1), Math.max(width > 6 ? width - 1 : width, 1), height - 1);
  }
  const middles = d3.range(days[0] + 0.5, days[1], Math.ceil(100 / width));
  const date = (day) => d3.utcFormat("%Y-%m-%d")(day * DAY_MS);
  const dates = d3.axisBottom(x).tickFormat(date).tickSize(4);
  dates.tickValues(middles.filter((day, i) => !i || x(day) < node.clientWidth - 36));
  const times = d3.axisLeft(y).tickValues(d3.range(0, 25, 3)).tickSize(4);
  times.tickFormat((hour) => `${d3.format("02")(hour)}:00`);
  d3.select(node).select(".days").attr("transform", `translate(0 ${y(0)})`).call(dates);
  d3.select(node).select(".times").attr("transform", `translate(${CALENDAR_MARGINS.left} 0)`).call(times);
});

function hourAt(event) {
  const [[across, down], [x, y]] = [d3.pointer(event, calendar.node), calendarScales()];
  const hour = Math.floor(y.invert(down));
  return hour >= 0 && hour < 24 ? 24 * Math.floor(x.invert(across)) + hour : NaN;
}

function describeHour(hour) {
  const { rows, share, text } = summaryOf(hour);
  const parts = [
    d3.utcFormat("%Y-%m-%d %H:00")(hour * HOUR_MS),
    counted(rows.length, "sound"),
    share < 1 && `${Math.round(100 * share)} % selected`,
    text && `${view.colour}: ${text}`,
  ];
  byId("hour").textContent = rows.length ? parts.filter(Boolean).join(" · ") : "";
}

function calendarLegend() {
  const column = columnNamed(view.colour);
  if (!column) return [];
  if (!column.isCategorical) return rampLegend(column);
  const entry = (colour, label) => element("span", {}, swatch(colour), " ", element("bdi", {}, shortened(label, 40)));
  const entries = colouring.named.map((code, i) => entry(CATEGORY_COLOURS[i], column.labels[code]));
  return column.missing ? [...entries, entry(NO_VALUE_COLOUR, "no value")] : entries;
}

if (HAS_CALENDAR) {
  byId("calendar-colour").append(element("option", { value: "" }, "texture"));
  offerColumns(byId("calendar-colour"), () => true);
  byId("calendar-colour").addEventListener("change", (event) => change({ colour: event.target.value }));
  calendar.node.addEventListener("pointermove", (event) => describeHour(hourAt(event)));
  calendar.node.addEventListener("click", (event) => {
    const { row } = summaryOf(hourAt(event));
    describeHour(hourAt(event));
    if (row !== undefined) choose(row);
  });
  watch(["colour", "tab", ...SELECTING], () => {
    if (view.tab !== "calendar") return;
    if (!calendar.hours.size) loadHours();
    byId("calendar-colour").value = view.colour;
    byId("calendar-legend").replaceChildren(...calendarLegend());
    drawCalendar();
  });
  new ResizeObserver(drawCalendar).observe(calendar.node);
} else byId("tabs").querySelector("[value=calendar]").remove();
