// The part of plotly.js that the page uses.

type PlotlyOptions = Record<string, unknown>;

interface PlotlyEvent extends Record<string, unknown> {
  points?: { customdata?: unknown }[];
}

interface PlotlyChart extends HTMLElement {
  data: PlotlyOptions[];
  layout: Record<"xaxis" | "yaxis", { range: number[] }> & {
    annotations?: PlotlyOptions[];
  };
  on(name: string, handle: (event: PlotlyEvent) => void): void;
}

declare const Plotly: {
  react(
    element: HTMLElement,
    traces: PlotlyOptions[],
    layout: PlotlyOptions,
    config: PlotlyOptions,
  ): Promise<PlotlyChart>;
  relayout(element: HTMLElement, changes: PlotlyOptions): void;
  purge(element: HTMLElement): void;
  downloadImage(figure: PlotlyOptions, options: PlotlyOptions): Promise<string>;
};
