/** Shows the bits that were sent, beside what the same audio would have taken. */

/** @import { Frames } from "../digitwire.js" */

const FRAME_BITS = 44;
const AUDIO_BITS_A_FRAME = 80 * 16; // of 10 ms
const DOT = 10; // pixels of the canvas

export class WireView {
  #element;
  #canvas;
  /** @type {number[][]} the latest frames' bits */
  #columns = [];
  #sent = 0;
  #audio = 0;

  /** @param {(id: string) => HTMLElement} element */
  constructor(element) {
    this.#element = element;
    this.#canvas = /** @type {HTMLCanvasElement} */ (element("bits"));
    this.clear();
  }

  clear() {
    this.#columns = [];
    this.#sent = this.#audio = 0;
    this.#draw();
  }

  /** @param {Frames} frames */
  add({ payload, count, step }) {
    const bit = (/** @type {number} */ at) => (payload[at >> 3] >> (7 - (at & 7))) & 1;
    for (let first = 0; first < count * FRAME_BITS; first += FRAME_BITS) {
      this.#columns.push(Array.from({ length: FRAME_BITS }, (_, row) => bit(first + row)));
    }
    this.#columns = this.#columns.slice(-this.#canvas.width / DOT);
    this.#sent += count * FRAME_BITS;
    this.#audio += count * step * AUDIO_BITS_A_FRAME;
    this.#draw();
  }

  #draw() {
    const [element, canvas, sent, audio] = [this.#element, this.#canvas, this.#sent, this.#audio];
    element("sent").textContent = `${sent.toLocaleString("en")} bits`;
    element("audio").textContent = `${audio.toLocaleString("en")} bits`;
    element("saving").textContent = sent ? `1/${Math.round(audio / sent)} of the audio` : "";
    element("sent-bar").style.width = `${sent && (100 * sent) / audio}%`;
    element("audio-bar").style.width = audio ? "100%" : "0";
    const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.fillStyle = getComputedStyle(canvas).color;
    for (let column = 0; column < canvas.width / DOT; column++) {
      for (let row = 0; row < FRAME_BITS; row++) {
        pen.globalAlpha = this.#columns[column]?.[row] ? 1 : 0.1;
        pen.fillRect(column * DOT + 1, row * DOT + 1, DOT - 3, DOT - 3);
      }
    }
  }
}
