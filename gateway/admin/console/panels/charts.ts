/** Rate and latency, shaded wherever a host was out, and marked where something changed. */
import type Plot from "uplot";
import type { TrafficPoint } from "../../views.ts";
import { byId, h, render } from "../dom.ts";
import { count, duration, timeOfDay } from "../format.ts";
import { marksOf } from "../marks.ts";
import { type Outage, outagesOf } from "../outages.ts";
import type { Snapshot } from "../snapshot.ts";

declare const uPlot: typeof Plot;

const HEIGHT = 168;

const LINEAR: Plot.Scale = { range: (_, __, most) => [0, Math.max(most * 1.15, 2)] };
/** One timeout would flatten every other latency on a linear scale. */
const LOGARITHMIC: Plot.Scale = {
  distr: 3,
  range: (_, least, most) => [10 ** Math.floor(Math.log10(least || 1)), Math.max(most * 1.5, 10)],
};

function powersOfTen(_: Plot, __: number, least: number, most: number): number[] {
  return [0.1, 1, 10, 100, 1000, 10_000, 100_000].filter((power) => power >= least * 0.99 && power <= most);
}

interface Line {
  of(point: TrafficPoint): number | undefined;
  label: string;
  /** A custom property of the theme, and the class that paints the legend with it. */
  colour: string;
}

function themed(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

class Chart {
  readonly #id: string;
  readonly #lines: readonly Line[];
  readonly #format: (value: number) => string;
  readonly #stacked: boolean;
  readonly #plot: Plot;
  #snapshot: Snapshot | undefined;
  #outages: readonly Outage[] = [];

  /** Stacked lines are listed from the top down, so that each paints over the lower part of the last. */
  constructor(id: string, lines: readonly Line[], format: (value: number) => string, stacked: boolean) {
    this.#id = id;
    this.#lines = lines;
    this.#format = format;
    this.#stacked = stacked;
    const holder = byId(id);
    this.#plot = new uPlot(this.#options(), [[], ...lines.map(() => [])], holder);
    new ResizeObserver(() => {
      if (holder.clientWidth > 0) this.#plot.setSize({ width: holder.clientWidth, height: HEIGHT });
    }).observe(holder);
  }

  show(snapshot: Snapshot, outages: readonly Outage[]): void {
    this.#snapshot = snapshot;
    this.#outages = outages;
    const { seconds } = snapshot;
    const columns = this.#lines.map(({ of }, index) =>
      seconds.map((point) =>
        this.#stacked
          ? this.#lines.slice(index).reduce((sum, line) => sum + (line.of(point) ?? 0), 0)
          : (of(point) ?? null),
      ),
    );
    this.#plot.setData([seconds.map(({ time }) => time / 1000), ...columns]);
    this.#showLegend();
  }

  #options(): Plot.Options {
    const axis = { stroke: () => themed("dim"), font: `11px ${themed("sans")}`, ticks: { show: false } };
    const range = (): Plot.Range.MinMax => [
      (this.#snapshot?.since ?? 0) / 1000,
      (this.#snapshot?.seconds.at(-1)?.time ?? this.#snapshot?.status.time ?? 0) / 1000,
    ];
    return {
      width: 600,
      height: HEIGHT,
      // Half of the last time's label may lie to the right of the plot.
      padding: [16, 26, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
      scales: { x: { range }, y: this.#stacked ? LINEAR : LOGARITHMIC },
      axes: [
        {
          ...axis,
          size: 26,
          space: 90,
          grid: { show: false },
          values: (_, ticks) => ticks.map((tick) => timeOfDay(tick * 1000)),
        },
        {
          ...axis,
          size: this.#stacked ? 40 : 56,
          space: 32,
          ...(!this.#stacked && { splits: powersOfTen, filter: (_, splits) => splits }),
          grid: { stroke: () => themed("line"), width: 1 },
          values: (_, ticks) => ticks.map(this.#format),
        },
      ],
      series: [{}, ...this.#lines.map((line) => this.#series(line))],
      hooks: {
        drawAxes: [(plot) => this.#shade(plot)],
        draw: [(plot) => this.#mark(plot)],
        setCursor: [() => this.#showLegend()],
      },
    };
  }

  #series({ colour }: Line): Plot.Series {
    if (!this.#stacked)
      return {
        stroke: () => themed(colour),
        fill: () => `${themed(colour)}1c`,
        width: 1.5,
        points: { show: false, filter: lonePoints, size: 4, fill: () => themed(colour) },
      };
    return {
      fill: () => themed(colour),
      width: 0,
      points: { show: false },
      paths: uPlot.paths.bars?.({ size: [0.78], align: -1 }),
    };
  }

  #shade(plot: Plot): void {
    const { ctx, bbox } = plot;
    const x = (time: number): number => positionOf(plot, time);
    ctx.save();
    ctx.beginPath();
    for (const { from, to } of this.#outages) ctx.rect(x(from), bbox.top, x(to) - x(from), bbox.height);
    ctx.fillStyle = `${themed("bad")}1a`;
    ctx.fill();
    ctx.restore();
  }

  #mark(plot: Plot): void {
    const { ctx, bbox } = plot;
    const pixel = uPlot.pxRatio;
    ctx.save();
    ctx.strokeStyle = ctx.fillStyle = themed("text");
    ctx.lineWidth = pixel;
    ctx.setLineDash([3 * pixel, 3 * pixel]);
    ctx.font = `${11 * pixel}px ${themed("sans")}`;
    ctx.textAlign = "right";
    ctx.textBaseline = "bottom";
    let labelledFrom = Infinity;
    for (const { time, label } of this.#snapshot ? marksOf(this.#snapshot) : []) {
      const x = positionOf(plot, time);
      ctx.beginPath();
      ctx.moveTo(x, bbox.top);
      ctx.lineTo(x, bbox.top + bbox.height);
      ctx.stroke();
      // Where labels would overlap, the newest stays.
      if (x > labelledFrom) continue;
      ctx.fillText(label, x + 2 * pixel, bbox.top - 2 * pixel);
      labelledFrom = x - ctx.measureText(`${label} `).width;
    }
    ctx.restore();
  }

  /** The second under the pointer, or else the latest. */
  #showLegend(): void {
    if (this.#snapshot === undefined) return;
    const { seconds } = this.#snapshot;
    const pointed = seconds[this.#plot.cursor.idx ?? -1];
    const point = pointed ?? seconds.at(-1);
    const drawn = this.#lines.filter(({ of }) => seconds.some(of));
    const entries = drawn.toReversed().map(({ of, label, colour }) => {
      const value = point && of(point);
      return h(
        "span",
        h("i", { style: `background: var(--${colour})` }),
        label,
        h("b", value === undefined ? "–" : this.#format(value)),
      );
    });
    const shading = !this.#stacked && this.#outages.length > 0 && h("span", h("i.shading"), "a host out");
    render(byId(`${this.#id}-legend`), pointed && h("time", timeOfDay(pointed.time)), entries, shading);
  }
}

/** In the canvas's pixels. The chart ends at the last whole second, and what came since stands at its edge. */
function positionOf(plot: Plot, time: number): number {
  return Math.min(plot.valToPos(time / 1000, "x", true), plot.bbox.left + plot.bbox.width);
}

/** A second with quiet on both sides has no line to show it. */
function lonePoints({ data }: Plot, series: number): number[] {
  const values = [...(data[series] ?? [])];
  return values.flatMap((value, at) =>
    value !== null && (values[at - 1] ?? values[at + 1] ?? null) === null ? [at] : [],
  );
}

function succeeded({ served, saved, refused, client_errors }: TrafficPoint): number {
  return served + saved + refused - client_errors;
}

export class Charts {
  readonly #charts = [
    new Chart(
      "traffic",
      [
        { of: ({ failed }) => failed, label: "failed", colour: "bad-fill" },
        { of: ({ client_errors }) => client_errors, label: "4xx", colour: "warn-fill" },
        { of: (point) => Math.min(point.saved, succeeded(point)), label: "saved", colour: "saved-fill" },
        { of: (point) => Math.max(0, succeeded(point) - point.saved), label: "served", colour: "water" },
      ],
      count,
      true,
    ),
    new Chart(
      "latency",
      [
        { of: ({ p99_ms }) => p99_ms, label: "p99", colour: "saved-fill" },
        { of: ({ p50_ms }) => p50_ms, label: "median", colour: "accent" },
      ],
      duration,
      false,
    ),
  ];

  show(snapshot: Snapshot): void {
    const named = new Set(snapshot.events.map(({ host }) => host));
    const outages = snapshot.upstreams.flatMap(({ name, hosts }) =>
      hosts
        .filter(({ host, state }) => state !== "healthy" || named.has(host))
        .flatMap((host) => outagesOf(snapshot, name, host)),
    );
    for (const chart of this.#charts) chart.show(snapshot, outages);
  }
}
