// Repeats requests to the server within a budget of bytes, and shows their failures in the notice.

/** @import {Reply} from "./api.js" */
import { byId, render } from "./dom.js";

/** A failed request is tried again after this long. */
const RETRY_MS = 2000;
/** The moving average of the replies' sizes goes back about this many of them. */
const AVERAGED_REPLIES = 8;

/**
 * @typedef {object} Pace How often a request is repeated. The pause grows with the size of the
 *   replies, so a small fleet is shown promptly and a large one does not use up a data plan.
 * @property {number} bytesPerSecond The budget, which includes the headers both ways.
 * @property {number} minMs The shortest pause.
 * @property {number} maxMs The longest pause, even if that exceeds the budget.
 */

/**
 * The error message of each poller whose last request failed.
 * @type {Map<Poller, string>}
 */
const failures = new Map();

function showFailure() {
  const [message] = failures.values();
  const notice = byId("notice", HTMLElement);
  render(notice, [message]);
  notice.hidden = !message;
}

/** Runs one kind of request again and again, but never while the tab is hidden. */
export class Poller {
  #pace;
  #work;
  #meanBytes = 0;
  #replies = 0;
  #timer = 0;
  #isRunning = false;
  /** Whether `runNow` was called during a run, whose result may therefore be out of date. */
  #isWantedAgain = false;

  /**
   * @param {() => Pace} pace
   * @param {() => Promise<Reply<unknown> | void>} work Returns the reply that counts against the
   *   budget, if there is one.
   */
  constructor(pace, work) {
    this.#pace = pace;
    this.#work = work;
    document.addEventListener("visibilitychange", () => this.runNow());
  }

  /** The pause that follows a successful run. */
  get pauseMs() {
    const { bytesPerSecond, minMs, maxMs } = this.#pace();
    return Math.max(minMs, Math.min(maxMs, (1000 * this.#meanBytes) / bytesPerSecond));
  }

  /** Starts the polling, or cuts its current pause short. */
  async runNow() {
    clearTimeout(this.#timer);
    if (document.hidden) return;
    this.#isWantedAgain = this.#isRunning;
    if (this.#isRunning) return;
    this.#isRunning = true;
    try {
      const reply = await this.#work();
      if (reply) {
        this.#replies = Math.min(this.#replies + 1, AVERAGED_REPLIES);
        this.#meanBytes += (reply.bytes - this.#meanBytes) / this.#replies;
      }
      failures.delete(this);
    } catch (error) {
      failures.set(this, error instanceof Error ? error.message : String(error));
    }
    this.#isRunning = false;
    showFailure();
    const pauseMs = failures.has(this) ? RETRY_MS : this.pauseMs;
    this.#timer = setTimeout(() => this.runNow(), this.#isWantedAgain ? 0 : pauseMs);
  }
}
