// Plays a day back, by moving the speed chart's cursor along its time axis. That axis compresses
// the stops, so the vehicle does not stand about for long.

/** @import {TimeAxis} from "./axis.js" */
import { clamp } from "./camera.js";
import { byId, icon, render } from "./dom.js";

/** At the normal rate, a second shows this much driving. */
const DRIVING_MS_PER_SECOND = 120_000;
/** However much was driven, a playback at the normal rate lasts between these. */
const MIN_PLAYBACK_S = 15;
const MAX_PLAYBACK_S = 120;
/** The rates that the button goes through, as multiples of the normal one. */
const RATES = [1, 2, 4, 0.25, 0.5];
/** A longer time between two frames, as after the tab was hidden, counts as this much. */
const MAX_FRAME_MS = 250;

/** The buttons that play, pause and set the rate. */
export class Player {
  #playButton = byId("play", HTMLButtonElement);
  #rateButton = byId("rate", HTMLButtonElement);
  #rate = 1;
  /** The id of the requested animation frame, or 0 while paused. */
  #frame = 0;
  #chart;
  #moveCursor;

  /**
   * @param {{axis: ?TimeAxis, cursor: ?number}} chart
   * @param {(time: number) => void} moveCursor
   */
  constructor(chart, moveCursor) {
    this.#chart = chart;
    this.#moveCursor = moveCursor;
    this.#playButton.addEventListener("click", () =>
      this.isPlaying ? this.pause() : this.#play(),
    );
    this.#rateButton.addEventListener("click", () => {
      this.#rate = RATES[RATES.indexOf(this.#rate) + 1] ?? 1;
      this.#showButtons();
    });
    this.#showButtons();
  }

  get isPlaying() {
    return this.#frame !== 0;
  }

  pause() {
    cancelAnimationFrame(this.#frame);
    this.#frame = 0;
    this.#showButtons();
  }

  /** Plays from the cursor, or from the start if there is none or it is at the end. */
  #play() {
    const { axis, cursor } = this.#chart;
    if (!axis) return;
    if (cursor === null || cursor >= axis.period.to) this.#moveCursor(axis.period.from);
    this.#requestStep(performance.now());
    this.#showButtons();
  }

  /** @param {number} previousFrameMs */
  #requestStep(previousFrameMs) {
    this.#frame = requestAnimationFrame((frameMs) => {
      const { axis, cursor } = this.#chart;
      if (!axis || cursor === null) return this.pause();
      const elapsedS = clamp(frameMs - previousFrameMs, 0, MAX_FRAME_MS) / 1000;
      const wholeS = clamp(axis.drivingMs / DRIVING_MS_PER_SECOND, MIN_PLAYBACK_S, MAX_PLAYBACK_S);
      const share = axis.shareOf(cursor) + (elapsedS * this.#rate) / wholeS;
      this.#moveCursor(Math.ceil(axis.timeAt(share)));
      if (share < 1) this.#requestStep(frameMs);
      else this.pause();
    });
  }

  #showButtons() {
    render(this.#playButton, this.isPlaying ? [icon("pause"), "Pause"] : [icon("play"), "Play"]);
    render(this.#rateButton, [`${this.#rate}×`]);
    this.#rateButton.hidden = !this.isPlaying;
  }
}
