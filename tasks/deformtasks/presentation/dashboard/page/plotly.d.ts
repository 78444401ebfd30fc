// The part of plotly.js that the page uses.

type PlotlyOptions = Record<string, unknown>;

interface PlotlyEvent extends Record<string, unknown> {
  points?: { customdata?: unknown }[];
}

interface PlotlyChart extends HTMLElement {
  data: { text?: string[]; meta?: { rows?: number[] } }[];
  layout: Record<"xaxis" | "yaxis", { range: number[] }>;
  on(name: string, handle: (event: PlotlyEvent) => void): void;
}

declare const Plotly: {
  react(
    element: HTMLElement,
    traces: PlotlyOptions[],
    layout: PlotlyOptions,
    config: PlotlyOptions,
  ): Promise<PlotlyChart>;
  restyle(element: HTMLElement, changes: PlotlyOptions, traces: number[]): void;
  purge(element: HTMLElement): void;
  downloadImage(figure: PlotlyOptions, options: PlotlyOptions): Promise<string>;
};
