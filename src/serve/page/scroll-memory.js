// Brings the user back to the same spot of a long list or report, after a look at one of its rows.

/** The scroll position and the focused link of each view that the user has left. */
export class ScrollMemory {
  /** @type {Map<string, {panelTop: number, windowTop: number, href: ?string | undefined}>} */
  #spots = new Map();
  #panel;

  /** @param {HTMLElement} panel It scrolls on a desktop. On a phone, the window does. */
  constructor(panel) {
    this.#panel = panel;
  }

  /** @param {string} link The view that is still on the screen. */
  remember(link) {
    const focused = this.#panel.querySelector("a:focus");
    const href = focused?.getAttribute("href");
    this.#spots.set(link, { panelTop: this.#panel.scrollTop, windowTop: scrollY, href });
  }

  /**
   * Returns to the remembered spot, or else to the top. There the heading gets the focus, which
   * tells a screen reader that this is a new page.
   * @param {string} link The view that has just been rendered.
   */
  restore(link) {
    const { panelTop = 0, windowTop = 0, href } = this.#spots.get(link) ?? {};
    this.#spots.delete(link);
    const page = this.#panel.querySelector(".page:not([hidden])");
    const links = [...(page?.querySelectorAll("a") ?? [])];
    const focused = links.find((one) => one.getAttribute("href") === href);
    (focused ?? page?.querySelector("h1"))?.focus({ preventScroll: true });
    this.#panel.scrollTo(0, panelTop);
    scrollTo(0, windowTop);
  }
}
