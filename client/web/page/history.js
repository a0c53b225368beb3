/** Lists the results, newest first, so that a later one loses no number. */

/** @typedef {{text: string, verdict: string, advice: string}} Entry A refusal has no text. */

export class History {
  #element;
  #latestRefusal = "";
  #repeats = 0;

  /** @param {(id: string) => HTMLElement} element */
  constructor(element) {
    this.#element = element;
  }

  clear() {
    this.#element("results").replaceChildren();
    this.#element("history").hidden = true;
    this.#latestRefusal = "";
  }

  /**
   * Equal refusals in a row share one line. Returns how many the line stands for.
   * @param {Entry} entry
   */
  add({ text, verdict, advice }) {
    const list = this.#element("results");
    const refusal = text ? "" : `${verdict} ${advice}`.trim();
    this.#repeats = refusal && refusal === this.#latestRefusal ? this.#repeats + 1 : 1;
    this.#latestRefusal = refusal;
    if (this.#repeats > 1) list.firstElementChild?.remove();

    const time = make("time", new Date().toLocaleTimeString());
    const count = this.#repeats > 1 ? ` (${this.#repeats} times)` : "";
    const number = make("samp", text);
    const cells = text
      ? [make("span", number, ` ${verdict}`), copyButton(number)]
      : [make("span", refusal + count)];
    list.prepend(make("li", time, ...cells));
    list.scrollTop = 0;
    this.#element("history").hidden = false;
    return this.#repeats;
  }
}

/** @param {HTMLElement} number */
function copyButton(number) {
  const button = make("button", "Copy");
  button.ariaLabel = `Copy ${number.textContent}`;
  button.onclick = () => {
    getSelection()?.selectAllChildren(number);
    // Unlike navigator.clipboard, this works on a page without https too.
    if (document.execCommand("copy")) button.textContent = "Copied";
  };
  button.onblur = () => {
    button.textContent = "Copy";
  };
  return button;
}

/**
 * @param {string} tag
 * @param {(Node | string)[]} children
 */
function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}
