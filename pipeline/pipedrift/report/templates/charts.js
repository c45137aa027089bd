// Draws each section's time charts from the JSON beside them, when the section comes into view.
// Users' text is only ever set as textContent.
"use strict";
(() => {
  const DAY = 86400, NEAR_PX = 6, PRINT_WIDTH = { wide: 700, half: 340 };
  const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
  const palette = getComputedStyle(document.documentElement);
  const colour = (name, alpha = "") => palette.getPropertyValue(`--${name}`).trim() + alpha;
  const timeZone = document.querySelector("main").dataset.zone;
  // Swedish writes times as ISO 8601 does.
  const clock = new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "short" });
  const stamp = (time) => clock.format(time * 1000);
  const number = (value) =>
    value == null ? "" : value.toLocaleString("en", { maximumSignificantDigits: 4 }).replace("-", "−");
  const panels = new Map(), zooms = new Map(); // by element; by section
  let printing = false;

  // The least pixels between ticks. Over several years, a tick is a year or more.
  const tickSpace = (_, __, from, to, width) =>
    (to - from > 1200 * DAY ? Math.max(36, width * 300 * DAY / (to - from)) : 70);

  function timeLabels(_, ticks, __, ___, step) {
    return ticks.map((time, index) => {
      const text = stamp(time), month = MONTHS[text.slice(5, 7) - 1], year = text.slice(0, 4);
      if (step >= 360 * DAY) return year;
      if (step >= 28 * DAY) return !index || !stamp(ticks[index - 1]).startsWith(year) ? `${month} ${year}` : month;
      return !text.endsWith("00:00") ? text.slice(11) : `${+text.slice(8, 10)} ${month}`;
    });
  }

  // Spans the visible lines, and most of the band: its widest moments would flatten all the rest.
  function valueRange(plot, chart) {
    if (chart.stacked) return [0, 100];
    const [first, last] = plot.series[0].idxs;
    let low = Infinity, high = -Infinity;
    chart.series.forEach((series, index) => {
      const values = plot.data[index + 1].slice(first, last + 1)
        .filter((value) => value != null && (!chart.log || value > 0)).sort((a, b) => a - b);
      const cut = Math.floor(values.length * (series.bound ? 0.06 : 0));
      if (values.length) {
        low = Math.min(low, values[cut]);
        high = Math.max(high, values[values.length - 1 - cut]);
      }
    });
    if (low > high) return chart.log ? [1, 10] : [0, 1];
    if (chart.log) return uPlot.rangeLog(low, Math.max(high, 2 * low), 10, false);
    const margin = Math.max(chart.least_span - (high - low), 0) / 2 + 0.08 * (high - low);
    return margin ? [low - margin, high + margin] : [low - 1, high + 1];
  }

  function clipped(plot, draw) {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    draw(ctx, bbox, (time) => plot.valToPos(time, "x", true));
    ctx.restore();
  }

  const drawShades = (plot, shades) => clipped(plot, (ctx, box, x) => {
    for (const shade of shades) {
      ctx.fillStyle = colour(shade.style, "30");
      ctx.fillRect(x(shade.start), box.top, x(shade.end) - x(shade.start), box.height);
    }
  });

  const drawMarks = (plot, marks) => clipped(plot, (ctx, box, x) => {
    const unit = uPlot.pxRatio;
    const visible = marks.filter(({ time }) => plot.scales.x.min <= time && time <= plot.scales.x.max);
    // A small chart keeps only its rules where flags would fill its top.
    const crowded = plot.root.closest(".wide") === null && visible.length * 14 * unit > box.width;
    for (const mark of visible.filter(({ rule }) => rule || !crowded)) {
      const at = Math.round(x(mark.time));
      ctx.fillStyle = ctx.strokeStyle = colour(mark.style);
      ctx.beginPath();
      if (mark.rule) {
        ctx.lineWidth = (crowded ? 1 : 1.5) * unit;
        ctx.setLineDash(mark.style === "planned" ? [5 * unit, 4 * unit] : []);
        ctx.moveTo(at, box.top);
        ctx.lineTo(at, box.top + box.height);
        ctx.stroke();
      } else {
        ctx.moveTo(at - 5 * unit, box.top);
        ctx.lineTo(at + 5 * unit, box.top);
        ctx.lineTo(at, box.top + 9 * unit);
        ctx.fill();
      }
    }
  });

  function readout(chart, times, index) {
    const [lines, bounds] = [false, true].map((bound) => chart.series.filter((s) => s.bound === bound));
    const range = bounds.map((series) => series.values[index]);
    const parts = lines.filter((s) => s.values[index] != null && (!chart.stacked || s.values[index]))
      .map((series, place) => {
        const label = lines.length > 1 ? `${series.label} ` : "";
        const known = !place && range.length && !range.includes(null);
        return label + number(series.values[index]) + (known ? ` (${range.map(number).join(" to ")})` : "");
      });
    return `${stamp(times[index])}  ${parts.join(", ") || "unknown"}`;
  }

  function stack(series) {
    let sums = series[0].values.map(() => 0);
    return series.map(({ values }) => (sums = sums.map((sum, index) => sum + values[index])));
  }

  class Panel {
    constructor(element) {
      this.element = element;
      this.data = JSON.parse(element.querySelector("script").textContent);
      this.section = element.closest("section").dataset.section;
      this.span = zooms.get(this.section) ?? this.data.span;
      this.tip = element.querySelector(".tip");
      this.plots = [...element.querySelectorAll(".plot")].map((box, n) => this.plot(box, this.data.charts[n]));
      const buttons = element.querySelector(".zoom");
      if (buttons) buttons.onclick = ({ target }) => this.press(target.dataset);
      this.resizing = new ResizeObserver(() => printing || this.resize());
      this.resizing.observe(element);
    }

    destroy() {
      this.resizing.disconnect();
      this.plots.forEach((plot) => plot.destroy());
    }

    size(box) {
      const width = printing ? PRINT_WIDTH[box.closest(".wide") ? "wide" : "half"] : box.clientWidth;
      return { width, height: printing ? 150 : box.clientHeight };
    }

    resize() {
      for (const plot of this.plots) {
        const size = this.size(plot.root.parentNode);
        if (size.width && (size.width !== plot.width || size.height !== plot.height)) plot.setSize(size);
      }
    }

    show(from, to) {
      const [first, last] = this.data.span, length = Math.max(to - from, 60);
      const start = Math.max(Math.min(from, last - length), first);
      this.span = length >= last - first ? this.data.span : [start, start + length];
      zooms.set(this.section, this.span === this.data.span ? null : this.span);
      for (const plot of this.plots) plot.setScale("x", { min: this.span[0], max: this.span[1] });
    }

    press({ last, move, scale }) {
      const [from, to] = this.span, length = to - from, middle = (from + to) / 2;
      if (last) this.show(this.data.now - last, this.data.now);
      if (move) this.show(from + move * length, to + move * length);
      if (scale) this.show(middle - scale * length / 2, middle + scale * length / 2);
    }

    explain(plot, chart) {
      const { left, top } = plot.cursor, time = plot.posToVal(left, "x");
      const near = this.data.marks.filter((mark) => Math.abs(plot.valToPos(mark.time, "x") - left) <= NEAR_PX);
      const inside = chart.shades.filter((shade) => shade.text && shade.start <= time && time < shade.end);
      const texts = left < 0 ? [] : [...near.slice(0, 3), ...inside].map((each) => each.text);
      this.tip.hidden = !texts.length;
      if (!texts.length) return;
      this.tip.textContent = texts.join("\n");
      const over = plot.over.getBoundingClientRect(), frame = this.element.getBoundingClientRect();
      const x = Math.min(over.left - frame.left + left + 12, frame.width - this.tip.offsetWidth - 4);
      this.tip.style.left = `${Math.max(x, 0)}px`;
      this.tip.style.top = `${over.top - frame.top + top + 16}px`;
    }

    plot(box, chart) {
      const times = this.data.times[chart.times], output = box.parentNode.querySelector("output");
      const axis = { stroke: colour("soft"), font: "12px system-ui, sans-serif", ticks: { show: false },
        grid: { stroke: colour("grid"), width: 1 } };
      const bounds = chart.series.flatMap((series, index) => (series.bound ? [index + 1] : []));
      let columns = chart.series.map((series) => series.values);
      let series = chart.series.map(({ style, bound }) => ({
        stroke: bound ? "transparent" : colour(style),
        width: style === "fitted" ? 1.6 : 1.2,
        dash: style === "baseline" ? [5, 4] : [],
        points: { show: !bound && times.length < 3 },
      }));
      if (chart.stacked) {
        // The tallest first, so that each covers the foot of the one before.
        columns = stack(chart.series).reverse();
        const paths = uPlot.paths.stepped({ align: -1 });
        series = chart.series.map(({ style }) => ({ fill: colour(style), width: 0, paths, points: { show: false } })).reverse();
      }
      const plot = new uPlot({
        ...this.size(box),
        tzDate: (time) => uPlot.tzDate(new Date(time * 1000), timeZone),
        legend: { show: false },
        padding: [8, 18, 0, 0],
        cursor: {
          y: false,
          points: { show: false },
          drag: { setScale: false, dist: 4 },
          sync: { key: this.element.id },
          bind: { dblclick: () => () => this.show(...this.data.span) },
        },
        scales: {
          x: { min: this.span[0], max: this.span[1], range: (_, from, to) => [from, to] },
          y: { distr: chart.log ? 3 : 1, range: (self) => valueRange(self, chart) },
        },
        axes: [
          { ...axis, size: 26, space: tickSpace, values: timeLabels },
          { ...axis, size: 54, space: 26, values: (_, ticks) => ticks.map(number),
            grid: { ...axis.grid, filter: (_, ticks) => ticks.map((x) => (chart.log && Math.log10(x) % 1 ? null : x)) } },
        ],
        series: [{}, ...series],
        bands: bounds.length ? [{ series: bounds.reverse(), fill: colour("fitted", "2e") }] : [],
        hooks: {
          drawAxes: [(self) => drawShades(self, chart.shades)],
          draw: [(self) => drawMarks(self, this.data.marks)],
          setScale: [(self) => { box.dataset.span = [self.scales.x.min, self.scales.x.max]; }],
          setSelect: [(self) => {
            const { left, width } = self.select;
            self.setSelect({ left: 0, width: 0 }, false);
            if (width > 0 && self.over === this.pointed) this.show(...[left, left + width].map((x) => self.posToVal(x, "x")));
          }],
          setCursor: [(self) => {
            output.textContent = self.cursor.idx == null ? "" : readout(chart, times, self.cursor.idx);
            if (self.over === this.pointed) this.explain(self, chart);
          }],
        },
      }, [times, ...columns], box);
      plot.over.addEventListener("pointerenter", () => { this.pointed = plot.over; });
      plot.over.addEventListener("mouseleave", () => { this.tip.hidden = true; });
      return plot;
    }
  }

  const draw = (element) => panels.has(element) || panels.set(element, new Panel(element));
  const sighting = new IntersectionObserver(
    (entries) => entries.forEach((entry) => entry.isIntersecting && draw(entry.target)),
    { rootMargin: "300px" },
  );
  // After a refresh, or in other colours. A zoom stays.
  function redraw() {
    panels.forEach((panel) => panel.destroy());
    panels.clear();
    sighting.disconnect();
    document.querySelectorAll(".timeline").forEach((element) => sighting.observe(element));
  }
  redraw();
  addEventListener("redraw", redraw);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => printing || redraw());

  for (const [event, state] of [["beforeprint", true], ["afterprint", false]]) {
    addEventListener(event, () => {
      printing = state;
      if (printing) document.querySelectorAll("section:not(.brief) .timeline").forEach(draw);
      panels.forEach((panel) => panel.resize());
    });
  }
})();
