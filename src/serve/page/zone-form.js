// Writes the command `trackbox zone add` for a place on the map. The server only reads, so the user
// copies that command to a terminal.

/** @import {Point} from "./camera.js" */
/** @import {LiveMap} from "./map.js" */
import { unproject } from "./camera.js";
import { byId, icon, render } from "./dom.js";
import { units } from "./format.js";
import { shellWord } from "./shell.js";

/** The radius that the form starts with, for each unit of length. */
const DEFAULT_RADIUS = { m: 100, ft: 300 };
/** Five decimals of a degree are about a metre. */
const DEGREE_DECIMALS = 5;
const SYSTEM = navigator.userAgent.includes("Windows") ? "windows" : "unix";

/** The form above the side panel's list, and the circle that shows its zone on the map. */
export class ZoneForm {
  #form = byId("zone-form", HTMLFormElement);
  #name = byId("zone-name", HTMLInputElement);
  #radius = byId("zone-radius", HTMLInputElement);
  #limit = byId("zone-limit", HTMLInputElement);
  #command = byId("zone-command", HTMLElement);
  #copyButton = byId("zone-copy", HTMLButtonElement);
  #map;
  /** @type {?Point} */
  #centre = null;
  /**
   * The path of the database that the page shows. A PostGIS server has none.
   * @type {string | undefined}
   */
  database;

  /** @param {LiveMap} map */
  constructor(map) {
    this.#map = map;
    this.#radius.value = `${DEFAULT_RADIUS[units().length.name]}`;
    render(byId("zone-radius-unit", HTMLElement), [units().length.name]);
    render(byId("zone-limit-unit", HTMLElement), [units().speed.name]);
    this.#form.addEventListener("input", () => this.#show());
    this.#form.addEventListener("keydown", ({ key }) => key === "Escape" && this.close());
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#copy();
    });
    byId("zone-close", HTMLElement).addEventListener("click", () => this.close());
    byId("add-zone", HTMLElement).addEventListener("click", () => {
      if (this.#centre) this.close();
      else this.open(map.centre);
    });
    map.onPick = (place) => (this.#centre ? this.#moveTo(place) : this.open(place));
  }

  /**
   * @param {Point} centre
   * @param {string} name A suggestion.
   */
  open(centre, name = "") {
    this.#name.value = name;
    this.#moveTo(centre);
    this.#name.focus();
  }

  close() {
    if (this.#form.contains(document.activeElement)) byId("add-zone", HTMLElement).focus();
    this.#moveTo(null);
  }

  /** @param {?Point} centre */
  #moveTo(centre) {
    this.#centre = centre;
    this.#show();
  }

  #show() {
    const centre = this.#centre;
    const radiusM = (this.#radius.valueAsNumber || 0) * units().length.metres;
    this.#form.hidden = !centre;
    this.#map.showDraftZone(centre && { centre, radiusM });
    if (!centre) return;
    const command = this.#commandFor(centre);
    const name = this.#name.value.trim();
    const isQuotable = !name || shellWord(name, SYSTEM) !== null;
    const obstacle = isQuotable
      ? "Give the zone a name and a radius."
      : 'A Windows terminal would misread this name. Leave out " $ % ! ` and \\.';
    render(this.#command, [command ?? obstacle]);
    this.#command.classList.toggle("quiet", !command);
    this.#copyButton.disabled = !command;
    render(this.#copyButton, [icon("copy"), "Copy the command"]);
  }

  /**
   * The command, or null if the form is incomplete or its name cannot be quoted.
   * @param {Point} centre
   */
  #commandFor(centre) {
    const name = this.#name.value.trim();
    const quotedName = shellWord(name, SYSTEM);
    if (!name || !quotedName || !this.#form.checkValidity()) return null;
    const { lat, lon } = unproject(centre);
    // Without quotes, PowerShell would take the comma for a list.
    const at = `"${lat.toFixed(DEGREE_DECIMALS)},${lon.toFixed(DEGREE_DECIMALS)}"`;
    const flags = [`--at ${at}`, `--radius ${this.#radius.valueAsNumber}${units().length.name}`];
    if (this.#limit.value) {
      flags.push(`--speed-limit ${this.#limit.valueAsNumber}${units().speed.name}`);
    }
    // Windows takes slashes in a path too, and those need no quoting.
    const path = SYSTEM === "windows" ? this.database?.replaceAll("\\", "/") : this.database;
    const quotedPath = path && shellWord(path, SYSTEM);
    if (quotedPath) flags.push(`--db ${quotedPath}`);
    // A name that looks like a flag has to follow "--".
    const words = /^["']-/.test(quotedName) ? [...flags, "--", quotedName] : [quotedName, ...flags];
    return `trackbox zone add ${words.join(" ")}`;
  }

  async #copy() {
    getSelection()?.selectAllChildren(this.#command);
    // Browsers have `navigator.clipboard` only over HTTPS and on localhost.
    const isCopied = await Promise.resolve()
      .then(() => navigator.clipboard.writeText(this.#command.textContent ?? ""))
      .then(
        () => true,
        () => document.execCommand("copy"),
      );
    render(this.#copyButton, isCopied ? [icon("good"), "Copied"] : ["Selected: now copy it"]);
  }
}
