/** Rate and latency, shaded wherever a host was out. */
import type Plot from "uplot";
import type { TrafficPoint } from "../../views.ts";
import { byId, h, render } from "../dom.ts";
import { count, duration, timeOfDay } from "../format.ts";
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
  key: Exclude<keyof TrafficPoint, "time">;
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
    const columns = this.#lines.map(({ key }, index) =>
      seconds.map((point) =>
        this.#stacked
          ? this.#lines.slice(index).reduce((sum, line) => sum + (point[line.key] ?? 0), 0)
          : (point[key] ?? null),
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
      padding: [8, 6, 0, 0],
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
      hooks: { drawAxes: [(plot) => this.#shade(plot)], setCursor: [() => this.#showLegend()] },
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
    const x = (time: number): number =>
      Math.min(plot.valToPos(time / 1000, "x", true), bbox.left + bbox.width);
    ctx.save();
    ctx.beginPath();
    for (const { from, to } of this.#outages) ctx.rect(x(from), bbox.top, x(to) - x(from), bbox.height);
    ctx.fillStyle = `${themed("bad")}1a`;
    ctx.fill();
    ctx.restore();
  }

  /** The second under the pointer, or else the latest. */
  #showLegend(): void {
    if (this.#snapshot === undefined) return;
    const { seconds } = this.#snapshot;
    const pointed = seconds[this.#plot.cursor.idx ?? -1];
    const point = pointed ?? seconds.at(-1);
    const entries = this.#lines.toReversed().map(({ key, label, colour }) => {
      const value = point?.[key];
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

/** A second with quiet on both sides has no line to show it. */
function lonePoints({ data }: Plot, series: number): number[] {
  const values = [...(data[series] ?? [])];
  return values.flatMap((value, at) =>
    value !== null && (values[at - 1] ?? values[at + 1] ?? null) === null ? [at] : [],
  );
}

export class Charts {
  readonly #charts = [
    new Chart(
      "traffic",
      [
        { key: "failed", label: "failed", colour: "bad-fill" },
        { key: "refused", label: "refused", colour: "warn-fill" },
        { key: "saved", label: "saved", colour: "saved-fill" },
        { key: "served", label: "served", colour: "water" },
      ],
      count,
      true,
    ),
    new Chart(
      "latency",
      [
        { key: "p99_ms", label: "p99", colour: "saved-fill" },
        { key: "p50_ms", label: "median", colour: "accent" },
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
