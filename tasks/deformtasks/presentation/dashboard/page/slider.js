// A slider through the series' epochs.

import { button, el } from "./dom.js";
import { remember } from "./route.js";

/** @import { Frame } from "./payloads.js" */

/**
 * Show the epoch in the address, or else the latest, and then each that is slid to.
 * @param {import("./source.js").Context} context
 * @param {(frame: Frame) => void | Promise<void>} show
 */
export async function epochSlider({ site, source, choices }, show) {
  const last = site.followed - 1;
  const epoch = choices.get("epoch");
  const [first] = await (epoch ? source.frameOf(epoch) : source.frames([last]));
  const output = el("output", {}, first.epoch);
  const range = el("input", {
    id: "epoch slider",
    type: "range",
    "aria-label": "Epoch",
    "aria-valuetext": first.epoch,
    max: String(last),
    value: String(first.index),
    input: follow,
  });
  let isBusy = false;

  // A drag passes many epochs. Only the newest place is fetched, one at a time.
  async function follow() {
    if (isBusy) return;
    isBusy = true;
    const wanted = range.valueAsNumber;
    try {
      const [frame] = await source.frames([wanted]);
      if (!range.isConnected) return;
      await show(frame);
      output.textContent = frame.epoch;
      range.setAttribute("aria-valuetext", frame.epoch);
      remember({ epoch: frame.index === last ? null : frame.epoch });
    } catch {
      output.textContent = "That epoch could not be fetched.";
    } finally {
      isBusy = false;
    }
    if (range.valueAsNumber !== wanted) follow();
  }

  /** @type {(text: string, label: string, by: number) => HTMLElement} */
  const stepper = (text, label, by) => {
    const step = () => {
      range.valueAsNumber += by;
      follow();
    };
    return button(text, step, { "aria-label": label });
  };

  await show(first);
  return el(
    "div",
    { class: "slider" },
    stepper("‹", "Earlier epoch", -1),
    range,
    stepper("›", "Later epoch", 1),
    output,
  );
}
