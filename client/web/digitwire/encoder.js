/**
 * From samples to the bits of docs/bitstream.md.
 *
 *   Resampler -> Conditioner -> Gate -> a frame's spectrum, which the link keeps -> `encode`
 *
 * Only the last step needs the server's codec, so speech can be kept before there is a server.
 * Times are in frames of 10 ms unless they are named otherwise.
 */

import { isZero } from "./audio.js";

/** @import { Link } from "./link.js" */
/** @typedef {{time: number, step: number, spectrum: Float32Array}} Frame */

/**
 * @typedef {object} Codec As GET /v1/codec gives it.
 * @property {string} codec_hash
 * @property {string} kind
 * @property {number[]} field_bits
 * @property {Record<string, number[][]>} tables
 */

export const FRAME_RATE = 100;
export const MAX_STEP = 6;
const RATE = 8000;
const SHIFT = RATE / FRAME_RATE;
const FRAME_LENGTH = 200;
const FFT_SIZE = 256;

/** Follows one stream of audio, and gives the link its frames: all, or only around speech. */
export class Speech {
  static #PRE_ROLL = 50;
  static #KEPT_SAMPLES = 3 * RATE; // more than the gate ever looks back
  static #INCOMPLETE = 400; // the server's wait while the grammar wants more
  static #MARGIN = 10; // a call outlasts the silence that ends a number, so that none is split
  static #SHORT_MESSAGE = 24;
  static #LONG_MESSAGE = 120;

  #link;
  #rate;
  #options;
  #gated;
  #resampler;
  #conditioner = new Conditioner();
  #gate = new Gate();
  #silentStart = 0; // the count of the source's leading zeros, which are dropped
  #sounding = false;
  /** @type {number[]} at 8 kHz, from the sample `#tapeStart` on */
  #tape = [];
  #tapeStart = 0;
  #judged = 0; // the time up to which the gate has heard
  #voiceEnd = 0;
  #next = 0; // the next frame to encode
  #flushed = 0;
  #calling = false;

  /**
   * @param {Link} link
   * @param {number} rate
   * @param {{step: number, endpointSilence: number, onPartial?: unknown}} options
   * @param {boolean} gated Whether only speech is sent, each stretch of it in a call of its own.
   */
  constructor(link, rate, options, gated) {
    this.#link = link;
    this.#rate = rate;
    this.#gated = gated;
    this.#options = options;
    this.#resampler = new Resampler(rate);
    if (!gated) this.#startCall(0);
  }

  /** @param {Float32Array} samples */
  push(samples) {
    let first = 0;
    if (!this.#sounding) {
      while (first < samples.length && isZero(samples[first])) first++;
      this.#silentStart += first;
      this.#sounding = first < samples.length;
    }
    this.#record(this.#conditioner.push(this.#resampler.push(samples.subarray(first))));
  }

  end() {
    this.#record(this.#conditioner.push(this.#resampler.end(), true));
    if (this.#calling) {
      // The last frame is the first that reaches the end, filled up with zeros.
      const last = Math.max(0, Math.ceil((this.#tapeEnd - FRAME_LENGTH) / SHIFT));
      if (this.#tapeEnd) this.#encodeThrough(last);
      this.#endCall();
    }
  }

  /** The audio has stopped for a while, so the server should answer what it has. */
  interrupt() {
    if (this.#calling) this.#endCall();
  }

  /** The length of the audio so far, on the clock of the results. */
  get seconds() {
    return this.#origin / FRAME_RATE + this.#tapeEnd / RATE;
  }

  /** Whether the link holds sound that may still bring a result. */
  get awaitsAnswer() {
    return this.#link.keptFrames > 0 && !(this.#gated && this.#voiceIsAnswered);
  }

  get #voiceIsAnswered() {
    return this.#link.answered - this.#origin >= this.#voiceEnd;
  }

  get #tapeEnd() {
    return this.#tapeStart + this.#tape.length;
  }

  /** The link's time for frame 0. */
  get #origin() {
    return Math.round((this.#silentStart * FRAME_RATE) / this.#rate);
  }

  /** @param {number[]} samples */
  #record(samples) {
    for (const sample of samples) this.#tape.push(sample);
    while ((this.#judged + Gate.STEP) * SHIFT <= this.#tapeEnd) {
      const start = this.#judged * SHIFT - this.#tapeStart;
      this.#judged += Gate.STEP;
      if (this.#gated) this.#follow(this.#tape.slice(start, start + Gate.STEP * SHIFT));
      if (this.#calling) this.#encodeThrough(this.#judged - Math.ceil(FRAME_LENGTH / SHIFT));
    }
    if (this.#calling && this.#next - this.#flushed >= this.#messageLength()) {
      this.#flushed = this.#next;
      this.#link.flush();
    }
    if (this.#tape.length > 2 * Speech.#KEPT_SAMPLES) {
      this.#tapeStart += this.#tape.splice(0, this.#tape.length - Speech.#KEPT_SAMPLES).length;
    }
  }

  /** @param {number[]} samples The gate's next step. */
  #follow(samples) {
    const opening = this.#gate.isOpening;
    if (this.#gate.hearsVoice(samples)) {
      this.#voiceEnd = this.#judged;
      if (!this.#calling) this.#startCall(opening ? 0 : this.#judged - Speech.#PRE_ROLL);
    } else if (this.#calling) {
      const endpoint = this.#options.endpointSilence * FRAME_RATE;
      const wait = this.#voiceIsAnswered ? endpoint : Math.max(endpoint, Speech.#INCOMPLETE);
      if (this.#judged - this.#voiceEnd >= wait + Speech.#MARGIN) this.#endCall();
    }
  }

  /** Messages are short while partial results are shown, or while a pause may bring a result. */
  #messageLength() {
    const pausing = this.#gated && this.#judged - this.#voiceEnd > Speech.#PRE_ROLL;
    return this.#options.onPartial || pausing ? Speech.#SHORT_MESSAGE : Speech.#LONG_MESSAGE;
  }

  /** @param {number} last */
  #encodeThrough(last) {
    while (this.#next <= last) {
      const step = Math.max(this.#options.step, this.#link.advisedStep);
      const spectrum = frameSpectrum(this.#tape, this.#next * SHIFT - this.#tapeStart);
      this.#link.add({ time: this.#origin + this.#next, step, spectrum });
      this.#next += step;
    }
  }

  /** @param {number} from */
  #startCall(from) {
    this.#calling = true;
    this.#flushed = this.#next = Math.max(this.#next, from);
    this.#link.startCall();
  }

  #endCall() {
    this.#calling = false;
    this.#link.endCall();
  }
}

/** To 8 kHz, by a Kaiser-windowed sinc that passes 3.65 kHz and is 80 dB down at 4 kHz. */
class Resampler {
  static #REACH = 58; // to each side, in samples at 8 kHz
  static #CUTOFF = 0.9565; // of 4 kHz
  static #BETA = 7.86;
  static #PHASES = 320; // exact for the multiples of 8,000 and 11,025 Hz

  #rate;
  #stretch;
  #reach;
  /** @type {Float32Array[]} by phase */
  #kernels = [];
  /** @type {number[]} the input from `#start` on, with the first sample repeated before it */
  #input = [];
  #start;
  #taken = 0;
  #made = 0;

  /** @param {number} rate */
  constructor(rate) {
    this.#rate = rate;
    this.#stretch = Math.max(1, rate / RATE);
    this.#reach = Math.ceil(Resampler.#REACH * this.#stretch);
    this.#start = -this.#reach;
  }

  /** @param {Float32Array} samples */
  push(samples) {
    if (this.#rate === RATE) return Array.from(samples);
    if (!this.#taken && samples.length) this.#repeat(samples[0]); // A step would ring.
    for (const sample of samples) this.#input.push(sample);
    this.#taken += samples.length;
    return this.#output();
  }

  end() {
    if (this.#taken) this.#repeat(this.#input[this.#input.length - 1]);
    return this.#output();
  }

  /** @param {number} sample */
  #repeat(sample) {
    for (let count = 0; count < this.#reach; count++) this.#input.push(sample);
  }

  #output() {
    const output = [];
    const input = this.#input;
    for (;;) {
      const position = this.#made * this.#rate; // in 1/8000ths of an input sample
      const first = Math.floor(position / RATE) - this.#reach - this.#start;
      if (first + 2 * this.#reach >= input.length) {
        this.#start += input.splice(0, first).length;
        return output;
      }
      const kernel = this.#kernel(Math.floor(((position % RATE) * Resampler.#PHASES) / RATE));
      let sum = 0;
      for (let tap = 0; tap < kernel.length; tap++) sum += kernel[tap] * input[first + tap];
      output.push(sum);
      this.#made++;
    }
  }

  /** @param {number} phase */
  #kernel(phase) {
    this.#kernels[phase] ??= Float32Array.from({ length: 2 * this.#reach + 1 }, (_, tap) => {
      const distance = tap - this.#reach - phase / Resampler.#PHASES;
      const edge = distance / (this.#reach + 1);
      const window = bessel(Resampler.#BETA * Math.sqrt(1 - edge * edge)) / bessel(Resampler.#BETA);
      const gain = Resampler.#CUTOFF / this.#stretch;
      const angle = Math.PI * gain * distance;
      return gain * window * (angle ? Math.sin(angle) / angle : 1);
    });
    return this.#kernels[phase];
  }
}

/** @param {number} x The modified Bessel function of order 0, for x up to 10. */
function bessel(x) {
  let sum = 1;
  for (let k = 1, term = 1; k < 20; k++) {
    term *= (x / (2 * k)) ** 2;
    sum += term;
  }
  return sum;
}

/** Takes the DC offset out, as the Python client does. */
class Conditioner {
  static #FIRST_SAMPLES = 20 * SHIFT; // averaged for the first estimate
  static #MEMORY = 100;

  /** @type {number[]} */
  #pending = [];
  /** @type {number | undefined} */
  #offset;

  /** @param {number[]} samples */
  push(samples, last = false) {
    const input = this.#pending.concat(samples);
    const output = [];
    if (input.length >= Conditioner.#FIRST_SAMPLES || last) {
      this.#offset ??= mean(input.slice(0, Conditioner.#FIRST_SAMPLES));
    }
    while (this.#offset !== undefined && output.length + (last ? 1 : SHIFT) <= input.length) {
      const frame = input.slice(output.length, output.length + SHIFT);
      if (frame.length === SHIFT)
        this.#offset += (mean(frame) - this.#offset) / Conditioner.#MEMORY;
      for (const sample of frame) output.push(sample - this.#offset);
    }
    this.#pending = input.slice(output.length);
    return output;
  }
}

/** @param {number[]} values */
function mean(values) {
  return values.reduce((sum, x) => sum + x, 0) / (values.length || 1);
}

/**
 * The Python client's voice detector: the level in two bands against the recent noise floor. It
 * errs towards sending, since the server has the last word on what is speech.
 */
class Gate {
  static STEP = 2; // frames for each decision
  static #BANDS = [
    [6, 32], // in bins: from above hum to 1 kHz
    [32, 112], // and on to 3.5 kHz, for noise that rumbles
  ];
  static #MEMORY_STEPS = 100;
  static #SMOOTHING_STEPS = 4;
  static #RISE = 10 ** (6 / 10);
  static #LOWEST_FLOOR = 1.6e-7 / FFT_SIZE; // about half of 16-bit rounding noise

  #bands = Gate.#BANDS.map(([from, to]) => ({
    from,
    to,
    powers: /** @type {number[]} */ ([]),
    levels: /** @type {number[]} */ ([]),
    peak: 0,
  }));
  #openingSteps = Gate.#MEMORY_STEPS;

  /** Whether the audio has just begun. Speech that is already there shows when the level falls. */
  get isOpening() {
    return this.#openingSteps > 0;
  }

  /** @param {number[]} samples */
  hearsVoice(samples) {
    const hann = (/** @type {number} */ at) => Math.sin((Math.PI * at) / (samples.length - 1)) ** 2;
    const spectrum = powerSpectrum(samples.map((x, at) => x * hann(at)));
    let voiced = false;
    for (const band of this.#bands) {
      const { powers, levels } = band;
      powers.push(spectrum.slice(band.from, band.to).reduce((sum, x) => sum + x));
      if (powers.length < Gate.#SMOOTHING_STEPS) continue;
      const level = mean(powers);
      powers.shift();
      if (levels.push(level) > Gate.#MEMORY_STEPS) levels.shift();
      band.peak = this.isOpening ? Math.max(band.peak, level) : level;
      voiced ||= band.peak > Gate.#RISE * Math.max(Math.min(...levels), Gate.#LOWEST_FLOOR);
    }
    this.#openingSteps = voiced ? 0 : this.#openingSteps - 1;
    return voiced;
  }
}

const HAMMING = Array.from(
  { length: FRAME_LENGTH },
  (_, i) => 0.54 - 0.46 * Math.cos((2 * Math.PI * i) / (FRAME_LENGTH - 1)),
);
const CEPSTRA_OF_BANDS = Array.from({ length: 13 }, (_, j) => {
  const gain = Math.sqrt((j ? 2 : 1) / 23) * (1 + 11 * Math.sin((Math.PI * j) / 22));
  return Array.from({ length: 23 }, (_, b) => gain * Math.cos((Math.PI * j * (b + 0.5)) / 23));
});
const TURNS = Array.from({ length: FFT_SIZE / 2 }, (_, k) => (-2 * Math.PI * k) / FFT_SIZE);
const COSINES = TURNS.map(Math.cos);
const SINES = TURNS.map(Math.sin);
const BIT_REVERSED = Array.from({ length: FFT_SIZE }, (_, i) =>
  Number.parseInt([...i.toString(2).padStart(8, "0")].reverse().join(""), 2),
);

/**
 * The power spectrum of the frame that starts at `tape[start]`.
 * @param {number[]} tape
 * @param {number} start
 */
function frameSpectrum(tape, start) {
  const windowed = HAMMING.slice(0, tape.length - start).map(
    (weight, i) => weight * 32768 * (tape[start + i] - 0.97 * (tape[start + i - 1] ?? 0)),
  );
  return Float32Array.from(powerSpectrum(windowed));
}

/**
 * The payload of a message.
 * @param {Frame[]} frames
 * @param {Codec} codec
 */
export function encode(frames, codec) {
  const codes = frames.map(({ spectrum }) => quantize(spectrum, codec));
  return pack(codes, codec.field_bits);
}

/**
 * @param {Float32Array} power
 * @param {Codec} codec
 */
function quantize(power, { tables }) {
  const bands = tables.filterbank.map((row) => Math.log(Math.max(0.01, dot(row, power))));
  const c = CEPSTRA_OF_BANDS.map((row) => dot(row, bands));
  const energy = Math.log(
    Math.max(
      1,
      power.reduce((sum, x) => sum + x),
    ),
  );
  return tables.weights.map(([weightA, weightB], field) => {
    const [a, b] = field < 6 ? c.slice(2 * field + 1) : [c[0], energy];
    const distances = tables[`codebook${field}`].map(
      (entry) => weightA * (a - entry[0]) ** 2 + weightB * (b - entry[1]) ** 2,
    );
    return distances.indexOf(Math.min(...distances));
  });
}

/**
 * @param {number[]} a
 * @param {ArrayLike<number>} b
 */
function dot(a, b) {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}

/** @param {number[]} samples Zeros follow them, up to FFT_SIZE. */
function powerSpectrum(samples) {
  const real = new Float64Array(FFT_SIZE);
  const imaginary = new Float64Array(FFT_SIZE);
  for (let i = 0; i < samples.length; i++) real[BIT_REVERSED[i]] = samples[i];
  for (let half = 1; half < FFT_SIZE; half *= 2) {
    for (let block = 0; block < FFT_SIZE; block += 2 * half) {
      for (let low = block, turn = 0; low < block + half; low++, turn += FFT_SIZE / 2 / half) {
        const high = low + half;
        const x = real[high] * COSINES[turn] - imaginary[high] * SINES[turn];
        const y = real[high] * SINES[turn] + imaginary[high] * COSINES[turn];
        real[high] = real[low] - x;
        imaginary[high] = imaginary[low] - y;
        real[low] += x;
        imaginary[low] += y;
      }
    }
  }
  const power = [];
  for (let k = 0; k <= FFT_SIZE / 2; k++) power.push((real[k] ** 2 + imaginary[k] ** 2) / FFT_SIZE);
  return power;
}

/**
 * @param {number[][]} frames The fields of each.
 * @param {number[]} fieldBits
 */
function pack(frames, fieldBits) {
  const bytes = [];
  let held = 0;
  let count = 0; // of the bits held
  for (const codes of frames) {
    for (const [field, bits] of fieldBits.entries()) {
      held = (held << bits) | codes[field];
      for (count += bits; count >= 8; count -= 8) bytes.push(held >> (count - 8));
    }
  }
  if (count) bytes.push(held << (8 - count));
  return Uint8Array.from(bytes); // This keeps the low eight bits of each.
}
