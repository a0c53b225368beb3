/** Runs on the audio thread, and posts the microphone's samples to the page every 25 ms. */

const scope = /** @type {any} */ (globalThis);

scope.registerProcessor(
  "digitwire-tap",
  class extends scope.AudioWorkletProcessor {
    /** @type {number[]} */
    gathered = [];
    released = false;

    constructor() {
      super();
      this.port.onmessage = () => {
        this.released = true;
      };
    }

    /** @param {Float32Array[][]} inputs */
    process(inputs) {
      this.gathered.push(...(inputs[0][0] ?? []));
      if (this.gathered.length >= scope.sampleRate / 40) {
        this.port.postMessage(Float32Array.from(this.gathered.splice(0)));
      }
      return !this.released;
    }
  },
);
