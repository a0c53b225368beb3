/**
 * digitwire in a browser: spoken numbers from the microphone, with only 44-bit frames leaving
 * the page. It is one file so that it needs no build step; docs/web.md is its manual.
 *
 *   audio -> Resampler -> Conditioner -> Gate -> encoder -> Link -> WebSocket
 *
 * Times are in frames of 10 ms unless they are named otherwise.
 */

/**
 * @typedef {object} Options
 * @property {string} [server] The HTTP port's URL. By default, where this module came from.
 * @property {string} [token]
 * @property {string} [model]
 * @property {string} [grammar] Such as "digits?length=4".
 * @property {number} [step] D: every D-th frame is sent, 1 to 6. By default 2.
 * @property {number} [minConfidence] 0 turns rejection off. By default, the model's.
 * @property {number} [endpointSilence] Seconds of silence that end a number. By default 1.2.
 * @property {number} [completeTimeout] Fewer seconds, for once the grammar allows nothing more.
 * @property {(result: Result) => void} [onResult]
 * @property {(digits: string) => void} [onPartial] The best string so far, which may still change.
 * @property {(error: DigitwireError) => void} [onError] Listening has stopped because of it.
 * @property {(state: State) => void} [onState]
 * @property {(decibels: number) => void} [onLevel] Of the latest audio; 0 is full scale.
 * @property {(frames: Frames) => void} [onSend] For all that leaves the page, resent frames too.
 */

/**
 * @typedef {object} Result
 * @property {"match" | "no-match" | "no-input"} status
 * @property {string} digits Empty unless it is a match. With the grammar "boolean", yes or no.
 * @property {number} confidence The chance that the whole string is right.
 * @property {string} heard The best reading, whatever the grammar and the threshold.
 * @property {Reason} reason Why it is no match.
 * @property {Warning[]} warnings What the speaker could mend.
 * @property {{word: string, start: number, end: number, confidence: number}[]} words
 * @property {{digits: string, confidence: number}[]} alternatives
 * @property {number} start Seconds since the audio began.
 * @property {number} end
 * @property {number} payloadBits
 */

/** @typedef {"" | "no-number" | "too-short" | "too-long" | "not-allowed" | "unreadable" | "unsure"} Reason */
/** @typedef {"quiet" | "clipped" | "noisy" | "cut-off"} Warning */
/** @typedef {"idle" | "starting" | "listening" | "reconnecting" | "finishing"} State */
/** @typedef {{payload: Uint8Array, count: number, step: number}} Frames */
/** @typedef {{samples: Float32Array, rate: number}} Samples Mono, from -1 to 1. */

const RATE = 8000;
const FRAME_RATE = 100;
const SHIFT = RATE / FRAME_RATE;
const FRAME_LENGTH = 200;
const FFT_SIZE = 256;
const MAX_STEP = 6;
const LONGEST_UTTERANCE_SECONDS = 20; // a longer recording is played as a series of numbers

export class DigitwireError extends Error {
  /**
   * @param {string} code A gRPC status such as "UNAUTHENTICATED", or "INSECURE_PAGE",
   *   "MICROPHONE_REFUSED", "NO_MICROPHONE" or "UNREADABLE_AUDIO".
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.name = "DigitwireError";
    this.code = code;
  }
}

export class Recognizer {
  #options;
  /** @type {Run | undefined} */
  #run;

  /** @param {Options} [options] */
  constructor(options = {}) {
    const { step = 2 } = options;
    if (!Number.isInteger(step) || step < 1 || step > MAX_STEP) {
      throw new DigitwireError("INVALID_ARGUMENT", `step must be from 1 to ${MAX_STEP}`);
    }
    if (options.token && !/^[!-~]+$/.test(options.token)) {
      throw new DigitwireError("UNAUTHENTICATED", "a token is printable ASCII, with no spaces");
    }
    for (const name of /** @type {const} */ (["endpointSilence", "completeTimeout"])) {
      const seconds = options[name] ?? 1;
      if (!(seconds >= 0.1 && seconds <= 10)) {
        throw new DigitwireError("INVALID_ARGUMENT", `${name} must be from 0.1 to 10 seconds`);
      }
    }
    const home = new URL(options.server ?? ".", import.meta.url).href;
    const server = home.replace(/^ws/, "http").replace(/\/?$/, "/");
    this.#options = { ...options, step, server, endpointSilence: options.endpointSilence ?? 1.2 };
  }

  /**
   * Listens to the microphone until `stop`, with one result for each number. Call it from a click.
   * @returns {Promise<void>} Once it is listening.
   */
  async start() {
    if (!globalThis.isSecureContext) {
      const message = "the microphone needs a page on https, or on localhost";
      throw new DigitwireError("INSECURE_PAGE", message);
    }
    await this.#begin((run) => run.listen());
  }

  /**
   * Plays an audio file aloud, recognises it as it goes, and stops at its end.
   * @param {Blob} file
   * @returns {Promise<void>} Once it is playing.
   */
  play(file) {
    return this.#begin((run) => run.play(file));
  }

  /** @returns {Promise<void>} Once all that was said has had its result. */
  async stop() {
    await this.#run?.stop();
  }

  /**
   * One whole utterance, at once and in silence.
   * @param {Blob | Samples} audio
   * @returns {Promise<Result>}
   */
  async recognize(audio) {
    const { samples, rate } = audio instanceof Blob ? await decodeFile(audio) : audio;
    if (!(Number.isInteger(rate) && rate >= 1000 && samples.every(Number.isFinite))) {
      const message = "the samples must be finite, and their rate a whole number of Hz";
      throw new DigitwireError("UNREADABLE_AUDIO", message);
    }
    const codec = await fetchCodec(this.#options);
    return new Promise((onResult, onError) => {
      const link = new Link({ ...this.#options, onResult }, codec, false, onError, () => {});
      const speech = new Speech(link, rate, codec, this.#options);
      // In pieces, so that the page stays alive and the server can refuse what is too long.
      const feed = (/** @type {Float32Array} */ rest) => {
        speech.push(rest.subarray(0, 10 * rate));
        if (rest.length <= 10 * rate) speech.end().then(() => link.close());
        else if (!link.closed) setTimeout(feed, 0, rest.subarray(10 * rate));
      };
      feed(withoutSilentEnd(samples));
    });
  }

  /** @param {(run: Run) => Promise<void>} open */
  async #begin(open) {
    if (this.#run) throw new DigitwireError("FAILED_PRECONDITION", "it is already listening");
    const run = new Run(this.#options, () => {
      this.#run = undefined;
    });
    this.#run = run;
    await run.begin(() => open(run));
  }
}

/** @typedef {Options & {server: string, step: number, endpointSilence: number}} Settled */

/** From a start to its stop: owns the audio devices and the connection. */
class Run {
  #options;
  #context = new AudioContext(); // now, while the click still permits it
  #closing = new AbortController();
  /** @type {State} */
  #state = "idle";
  /** @type {Speech | undefined} */
  #speech;
  /** @type {Promise<void> | undefined} */
  #stopped;
  #stopAudio = () => {};

  /**
   * @param {Settled} options
   * @param {() => void} onClosed
   */
  constructor(options, onClosed) {
    this.#options = options;
    this.#atClose(onClosed);
    this.#atClose(() => this.#context.close());
  }

  /** @param {() => Promise<void>} open */
  async begin(open) {
    this.#enter("starting");
    try {
      await open();
      this.#closing.signal.throwIfAborted();
      this.#enter("listening");
    } catch (error) {
      if (this.#closing.signal.aborted) return; // it was stopped on the way
      this.#close();
      throw error;
    }
  }

  async listen() {
    const context = this.#context;
    const [speech] = await Promise.all([
      this.#connect(context.sampleRate, true),
      context.audioWorklet.addModule(import.meta.url),
    ]);
    const microphone = await openMicrophone();
    const release = () => {
      for (const track of microphone.getTracks()) track.stop();
    };
    this.#atClose(release);
    this.#closing.signal.throwIfAborted();
    microphone.getAudioTracks()[0].onended = () =>
      this.#fail(new DigitwireError("NO_MICROPHONE", "the microphone went away"));
    const tap = new AudioWorkletNode(context, "digitwire-tap", {
      numberOfOutputs: 0,
      channelCount: 1,
      channelCountMode: "explicit",
    });
    tap.port.onmessage = (event) => speech.push(event.data);
    const source = context.createMediaStreamSource(microphone);
    source.connect(tap);
    context.resume();
    this.#speech = speech;
    this.#stopAudio = () => {
      tap.port.onmessage = null;
      source.disconnect();
      release();
    };
  }

  /** @param {Blob} file */
  async play(file) {
    const { samples, rate, buffer } = await decodeFile(file);
    const speech = await this.#connect(rate, buffer.duration > LONGEST_UTTERANCE_SECONDS);
    const source = new AudioBufferSourceNode(this.#context, { buffer });
    source.connect(this.#context.destination);
    source.start();
    const sound = withoutSilentEnd(samples);
    const began = performance.now(); // not the context's clock, which needs a loudspeaker
    let played = 0;
    const timer = setInterval(() => {
      const due = Math.round(((performance.now() - began) / 1000) * rate);
      speech.push(sound.subarray(played, due));
      played = due;
      if (played >= sound.length) this.stop();
    }, 40);
    this.#speech = speech;
    this.#stopAudio = () => {
      clearInterval(timer);
      source.stop();
    };
  }

  stop() {
    this.#stopped ??= this.#finish();
    return this.#stopped;
  }

  async #finish() {
    if (this.#speech) {
      this.#stopAudio();
      this.#enter("finishing");
      await this.#speech.end();
    }
    this.#close();
  }

  /**
   * @param {number} rate
   * @param {boolean} continuous
   */
  async #connect(rate, continuous) {
    const codec = await fetchCodec(this.#options);
    /** @type {DigitwireError | undefined} */
    let refusal;
    /** @param {DigitwireError} error */
    const onError = (error) => {
      refusal = error;
      if (this.#speech) this.#fail(error);
    };
    const link = new Link(this.#options, codec, continuous, onError, (troubled) => {
      if (this.#speech && !this.#stopped) this.#enter(troubled ? "reconnecting" : "listening");
    });
    this.#atClose(() => link.close());
    if (continuous) {
      link.startCall(); // an empty one, so that a bad grammar shows before anybody speaks
      link.endCall();
      await link.settled();
    }
    if (refusal) throw refusal;
    this.#closing.signal.throwIfAborted();
    return new Speech(link, rate, codec, this.#options);
  }

  /** @param {DigitwireError} error */
  #fail(error) {
    this.#close();
    if (this.#options.onError) this.#options.onError(error);
    else reportError(error);
  }

  #close() {
    if (this.#closing.signal.aborted) return;
    this.#stopAudio();
    this.#closing.abort();
    this.#enter("idle");
  }

  /** @param {() => unknown} release */
  #atClose(release) {
    if (this.#closing.signal.aborted) release();
    else this.#closing.signal.addEventListener("abort", release);
  }

  /** @param {State} state */
  #enter(state) {
    if (state === this.#state) return;
    this.#state = state;
    notify(this.#options.onState, state);
  }
}

/**
 * An application's error is reported, and does not break off what called it.
 * @template T
 * @param {((value: T) => void) | undefined} callback
 * @param {T} value
 */
function notify(callback, value) {
  try {
    callback?.(value);
  } catch (error) {
    reportError(error);
  }
}

// Sources of audio

async function openMicrophone() {
  // The models have learnt real noise, and not what these filters make of it.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  try {
    return await navigator.mediaDevices.getUserMedia({ audio });
  } catch (error) {
    const { name } = /** @type {DOMException} */ (error);
    throw name === "NotAllowedError" || name === "SecurityError"
      ? new DigitwireError("MICROPHONE_REFUSED", "the page may not use the microphone")
      : new DigitwireError("NO_MICROPHONE", "there is no microphone, or another program has it");
  }
}

// The audio thread loads this same file.
const worklet = /** @type {any} */ (globalThis);
worklet.registerProcessor?.(
  "digitwire-tap",
  class extends worklet.AudioWorkletProcessor {
    /** @type {number[]} */
    gathered = [];

    /** @param {Float32Array[][]} inputs */
    process(inputs) {
      this.gathered.push(...(inputs[0][0] ?? []));
      if (this.gathered.length >= worklet.sampleRate / 40) {
        this.port.postMessage(Float32Array.from(this.gathered.splice(0)));
      }
      return true;
    }
  },
);

/** @param {Blob} file */
async function decodeFile(file) {
  let buffer;
  try {
    const bytes = await file.arrayBuffer();
    buffer = await new OfflineAudioContext(1, 1, rateOfFile(bytes)).decodeAudioData(bytes);
  } catch {
    throw new DigitwireError("UNREADABLE_AUDIO", "this browser cannot read the file as audio");
  }
  return { samples: oneChannel(buffer), rate: buffer.sampleRate, buffer };
}

/**
 * A browser resamples what it decodes to the rate that it is given, and more crudely than we do.
 * @param {ArrayBuffer} bytes
 */
function rateOfFile(bytes) {
  const view = new DataView(bytes);
  const head = String.fromCharCode(...new Uint8Array(bytes.slice(0, 4096)));
  let rate = 0;
  if (head.startsWith("fLaC")) rate = view.getUint32(18) >>> 12;
  if (head.startsWith("RIFF")) rate = view.getUint32(head.indexOf("fmt ") + 12, true);
  return rate >= RATE && rate <= 96_000 ? rate : 48_000;
}

/**
 * The channels' mean, or the loudest where they cancel or most are empty.
 * @param {AudioBuffer} buffer
 */
function oneChannel(buffer) {
  const count = buffer.numberOfChannels;
  const channels = Array.from({ length: count }, (_, index) => buffer.getChannelData(index));
  const mean = channels[0].map((_, at) => channels.reduce((sum, c) => sum + c[at], 0) / count);
  const loudest = channels.reduce((a, b) => (meanSquare(b) > meanSquare(a) ? b : a));
  return meanSquare(mean) < meanSquare(loudest) / 3 ? loudest : mean;
}

/** @param {Float32Array} samples */
function meanSquare(samples) {
  return samples.reduce((sum, x) => sum + x * x, 0) / (samples.length || 1);
}

/** @param {number} sample Digital silence, or what lossy decoders make of it? */
const isZero = (sample) => Math.abs(sample) < 2 ** -17;

/** @param {Float32Array} samples */
function withoutSilentEnd(samples) {
  return samples.subarray(0, samples.findLastIndex((x) => !isZero(x)) + 1);
}

// From audio to frames

/** Follows one stream of audio, and gives the link its frames: all, or only around speech. */
class Speech {
  static #PRE_ROLL = 50;
  static #KEPT_SAMPLES = 3 * RATE; // more than the gate ever looks back
  static #INCOMPLETE = 400; // the server's wait while the grammar wants more
  static #MARGIN = 10; // a call outlasts the silence that ends a number, so that none is split
  static #SHORT_MESSAGE = 24;
  static #LONG_MESSAGE = 120;

  #link;
  #rate;
  #codec;
  #options;
  #resampler;
  #conditioner = new Conditioner();
  #gate = new Gate();
  #silentStart = 0; // in samples of the source, which were dropped
  #sounding = false;
  /** @type {number[]} at 8 kHz, from the sample `#tapeStart` on */
  #tape = [];
  #tapeStart = 0;
  #judged = 0; // the gate has heard up to here
  #voiceEnd = 0;
  #next = 0; // the next frame to encode
  #flushed = 0;
  #calling = false;

  /**
   * @param {Link} link
   * @param {number} rate
   * @param {Codec} codec
   * @param {Settled} options
   */
  constructor(link, rate, codec, options) {
    this.#link = link;
    this.#rate = rate;
    this.#codec = codec;
    this.#options = options;
    this.#resampler = new Resampler(rate);
    if (!link.continuous) this.#startCall(0);
  }

  /** @param {Float32Array} samples */
  push(samples) {
    notify(this.#options.onLevel, 10 * Math.log10(meanSquare(samples) + 1e-10));
    let first = 0;
    if (!this.#sounding) {
      while (first < samples.length && isZero(samples[first])) first++;
      this.#silentStart += first;
      this.#sounding = first < samples.length;
    }
    this.#record(this.#conditioner.push(this.#resampler.push(samples.subarray(first))));
  }

  /** @returns {Promise<void>} Once the link has settled. */
  end() {
    this.#record(this.#conditioner.push(this.#resampler.end(), true));
    if (this.#calling) {
      // The last frame is the first that reaches the end, filled up with zeros.
      const last = Math.max(0, Math.ceil((this.#tapeEnd - FRAME_LENGTH) / SHIFT));
      if (this.#tapeEnd) this.#encodeThrough(last);
      this.#endCall();
    }
    return this.#link.settled();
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
      if (this.#link.continuous) this.#follow(this.#tape.slice(start, start + Gate.STEP * SHIFT));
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
      const answered = this.#link.answered - this.#origin >= this.#voiceEnd;
      const wait = answered ? endpoint : Math.max(endpoint, Speech.#INCOMPLETE);
      if (this.#judged - this.#voiceEnd >= wait + Speech.#MARGIN) this.#endCall();
    }
  }

  /** Short while somebody watches, or while a pause may bring a result. */
  #messageLength() {
    const pausing = this.#link.continuous && this.#judged - this.#voiceEnd > Speech.#PRE_ROLL;
    return this.#options.onPartial || pausing ? Speech.#SHORT_MESSAGE : Speech.#LONG_MESSAGE;
  }

  /** @param {number} last */
  #encodeThrough(last) {
    while (this.#next <= last) {
      const step = Math.max(this.#options.step, this.#link.advisedStep);
      const codes = encodeFrame(this.#codec, this.#tape, this.#next * SHIFT - this.#tapeStart);
      this.#link.add({ time: this.#origin + this.#next, step, codes });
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
    if (!this.#taken && samples.length) this.#repeat(samples[0]); // or an offset would ring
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

  /** Speech that is there from the start shows only once the level falls. */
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

// The encoder of docs/bitstream.md

/**
 * @typedef {object} Codec As GET /v1/codec gives it.
 * @property {string} codec_hash
 * @property {string} kind
 * @property {number[]} field_bits
 * @property {Record<string, number[][]>} tables
 */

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
 * The fields of the frame that starts at `tape[start]`.
 * @param {Codec} codec
 * @param {number[]} tape
 * @param {number} start
 */
function encodeFrame({ tables }, tape, start) {
  const windowed = HAMMING.slice(0, tape.length - start).map(
    (weight, i) => weight * 32768 * (tape[start + i] - 0.97 * (tape[start + i - 1] ?? 0)),
  );
  const power = powerSpectrum(windowed);
  const bands = tables.filterbank.map((row) => Math.log(Math.max(0.01, dot(row, power))));
  const c = CEPSTRA_OF_BANDS.map((row) => dot(row, bands));
  const energy = Math.log(Math.max(1, mean(power) * power.length));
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
 * @param {number[]} b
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
 * @param {Frame[]} frames
 * @param {number[]} fieldBits
 */
function pack(frames, fieldBits) {
  const bytes = [];
  let held = 0;
  let count = 0; // of the bits held
  for (const { codes } of frames) {
    for (const [field, bits] of fieldBits.entries()) {
      held = (held << bits) | codes[field];
      for (count += bits; count >= 8; count -= 8) bytes.push(held >> (count - 8));
    }
  }
  if (count) bytes.push(held << (8 - count));
  return Uint8Array.from(bytes); // which keeps the low eight bits of each
}

// The connection

/** @typedef {{time: number, step: number, codes: number[]}} Frame */
/** @typedef {{frames: Frame[], ended: boolean}} Call Its frames that have no result yet. */

const CONNECT_MS = 10_000;
/** By gRPC's number. @type {Record<number, string>} */
const CODES = {
  3: "INVALID_ARGUMENT",
  4: "DEADLINE_EXCEEDED",
  5: "NOT_FOUND",
  8: "RESOURCE_EXHAUSTED",
  9: "FAILED_PRECONDITION",
  11: "OUT_OF_RANGE",
  13: "INTERNAL",
  14: "UNAVAILABLE",
};
const PASSING_FAILURES = ["DEADLINE_EXCEEDED", "RESOURCE_EXHAUSTED", "INTERNAL", "UNAVAILABLE"];

/**
 * It also tells a wrong token from a lost server, which a WebSocket hides from its page.
 * @param {Settled} options
 * @returns {Promise<Codec>}
 */
async function fetchCodec({ server, token, model = "" }) {
  let body;
  try {
    const response = await fetch(new URL(`v1/codec?${new URLSearchParams({ model })}`, server), {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(CONNECT_MS),
    });
    body = await response.json();
  } catch {
    const foreign = new URL(server).origin !== location.origin;
    const hint = foreign ? `, or its --allow-origin does not name ${location.origin}` : "";
    throw new DigitwireError("UNAVAILABLE", `cannot reach a server at ${server}${hint}`);
  }
  if (body.status === "error") throw new DigitwireError(body.code, body.message);
  if (body.kind !== "split-vq") {
    throw new DigitwireError("UNIMPLEMENTED", "a browser cannot encode for this model");
  }
  return body;
}

/** Carries calls one after another, and sends again what a lost server has not answered. */
class Link {
  static #MAX_FAILURES = 12; // in a row, with pauses of about 15 s in all
  static #MAX_LOST_MS = 30_000;
  static #MESSAGE_FRAMES = 200;
  static #RECEIPT_MS = 2000; // between requests for one
  static #SILENT_MS = 4000; // a busy server sends a receipt each second

  answered = 0; // the end of the latest result
  advisedStep = 1;
  closed = false;
  #options;
  #codec;
  #onError;
  #onTrouble;
  /** @type {Call[]} The first one is being sent. */
  #calls = [];
  /** @type {WebSocket | undefined} */
  #socket;
  /** @type {{frames: number, messages: number, asked: number, ended: boolean} | undefined} */
  #sent; // of the first call, in this attempt; `asked` is the message that awaits a receipt
  #askedAt = 0;
  #failures = 0;
  #lostAt = Number.POSITIVE_INFINITY; // of the first failure since the latest response
  #pause = 0; // timers
  #watch = 0;
  #onSettled = () => {};

  /**
   * @param {Settled} options
   * @param {Codec} codec
   * @param {boolean} continuous
   * @param {(error: DigitwireError) => void} onError It has given up, and closed.
   * @param {(troubled: boolean) => void} onTrouble
   */
  constructor(options, codec, continuous, onError, onTrouble) {
    this.#options = options;
    this.#codec = codec;
    this.continuous = continuous;
    this.#onError = onError;
    this.#onTrouble = onTrouble;
  }

  startCall() {
    this.#calls.push({ frames: [], ended: false });
  }

  /** @param {Frame} frame */
  add(frame) {
    this.#calls.at(-1)?.frames.push(frame);
  }

  endCall() {
    const call = this.#calls.at(-1);
    if (call) call.ended = true;
    this.flush();
  }

  /** @returns {Promise<void>} Once every call is over, or the link is closed. */
  settled() {
    return new Promise((resolve) => {
      this.#onSettled = resolve;
      if (this.closed || !this.#calls.length) resolve();
    });
  }

  close() {
    this.closed = true;
    clearTimeout(this.#pause);
    this.#disconnect();
    this.#onSettled();
  }

  flush() {
    const [call] = this.#calls;
    if (!call || this.closed || this.#pause) return;
    this.#socket ??= this.#connect();
    const socket = this.#socket;
    if (socket.readyState !== WebSocket.OPEN) return;
    if (!this.#sent) {
      this.#sent = { frames: 0, messages: 0, asked: 0, ended: false };
      socket.send(settingsRequest(this.#options, this.#codec, this.continuous));
    }
    const sent = this.#sent;
    while (sent.frames < call.frames.length) {
      const waiting = call.frames.slice(sent.frames, sent.frames + Link.#MESSAGE_FRAMES);
      const { time, step } = waiting[0];
      const change = waiting.findIndex((frame) => frame.step !== step);
      const frames = change < 0 ? waiting : waiting.slice(0, change);
      const message = { payload: pack(frames, this.#codec.field_bits), count: frames.length, step };
      sent.frames += frames.length;
      sent.messages++;
      if (!sent.asked && performance.now() - this.#askedAt >= Link.#RECEIPT_MS) {
        sent.asked = sent.messages;
        this.#askedAt = performance.now();
      }
      socket.send(framesRequest(time, message, sent.asked === sent.messages));
      notify(this.#options.onSend, message);
    }
    if (call.ended && !sent.ended) {
      sent.ended = true;
      socket.send(new Uint8Array(0));
    }
    this.#expectAnswer();
  }

  #connect() {
    const { server, token } = this.#options;
    const base64 = btoa(token ?? "");
    const bearer = base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
    const protocols = token ? ["digitwire.v1", `bearer.${bearer}`] : ["digitwire.v1"];
    const socket = new WebSocket(`${server.replace(/^http/, "ws")}v1/stream`, protocols);
    socket.binaryType = "arraybuffer";
    socket.onopen = () => {
      this.#stopWatching();
      this.flush();
    };
    socket.onmessage = ({ data }) => this.#receive(parse(new Uint8Array(data)));
    socket.onclose = () => this.#lose("the connection to the server was lost");
    this.#watch = setTimeout(() => this.#lose("the server does not answer"), CONNECT_MS);
    return socket;
  }

  /** @param {Message} response */
  #receive(response) {
    const [call] = this.#calls;
    const sent = this.#sent;
    if (!call || !sent) return;
    this.#stopWatching();
    const [partial, result, advice, receipt, end] = [1, 2, 3, 4, 5].map((n) => response.all(n)[0]);
    if (receipt && receipt.number(1) >= sent.asked) sent.asked = 0;
    if (advice) this.advisedStep = Math.min(advice.number(1), MAX_STEP);
    if (end?.number(1)) {
      const error = new DigitwireError(CODES[end.number(1)] ?? "UNKNOWN", end.text(2));
      this.#retry(error, end.number(3) > 0);
      return;
    }
    this.#lostAt = Number.POSITIVE_INFINITY;
    this.#onTrouble(false);
    if (partial) notify(this.#options.onPartial, partial.text(1));
    if (result) {
      this.#failures = 0;
      this.answered = result.number(7);
      const unanswered = call.frames.filter((frame) => frame.time >= this.answered);
      sent.frames -= call.frames.length - unanswered.length;
      call.frames = unanswered;
      notify(this.#options.onResult, resultOf(result));
    }
    if (end || (result && !this.continuous)) this.#nextCall();
    else this.#expectAnswer();
  }

  #nextCall() {
    this.#calls.shift();
    this.#sent = undefined;
    this.#failures = 0;
    this.advisedStep = 1; // advice holds for one call
    if (this.#calls.length) this.flush();
    else this.#onSettled();
  }

  /** A balancer answers for a frozen server, so only a response shows life. */
  #expectAnswer() {
    if (this.#sent?.asked || this.#sent?.ended) {
      const patience = Link.#SILENT_MS * Math.min(1 + this.#failures, 4); // it may be a slow link
      this.#watch ||= setTimeout(() => this.#lose("the server stopped answering"), patience);
    }
  }

  #stopWatching() {
    clearTimeout(this.#watch);
    this.#watch = 0;
  }

  /** @param {string} cause */
  #lose(cause) {
    if (this.#calls.length) this.#retry(new DigitwireError("UNAVAILABLE", cause), false);
    else this.#disconnect();
  }

  /**
   * @param {DigitwireError} error
   * @param {boolean} keepConnection
   */
  #retry(error, keepConnection) {
    const tooLarge = error.message.includes("larger than max");
    const passing = PASSING_FAILURES.includes(error.code) && !tooLarge;
    this.#lostAt = Math.min(this.#lostAt, performance.now());
    const lostLong = performance.now() - this.#lostAt > Link.#MAX_LOST_MS;
    if (!passing || lostLong || ++this.#failures >= Link.#MAX_FAILURES) {
      this.#onError(error);
      this.close();
      return;
    }
    this.#sent = undefined;
    if (!keepConnection) this.#disconnect();
    const pause = Math.min(50 * 2 ** this.#failures, 3000) * (0.5 + Math.random() / 2);
    clearTimeout(this.#pause);
    this.#pause = setTimeout(() => {
      this.#pause = 0;
      this.flush();
    }, pause);
    this.#onTrouble(true);
  }

  #disconnect() {
    this.#stopWatching();
    if (this.#socket) {
      Object.assign(this.#socket, { onopen: null, onmessage: null, onclose: null }).close();
    }
    this.#socket = this.#sent = undefined;
  }
}

// The messages of proto/digitwire/v1/recognizer.proto, by their fields' numbers

/** @type {Result["status"][]} */
const STATUSES = ["no-match", "match", "no-match", "no-input"];
/** @type {Reason[]} */
const REASONS = ["", "no-number", "too-short", "too-long", "not-allowed", "unreadable", "unsure"];
/** @type {Warning[]} by bit */
const WARNINGS = ["quiet", "clipped", "noisy", "cut-off"];

/**
 * @param {Settled} options
 * @param {Codec} codec
 * @param {boolean} continuous
 */
function settingsRequest(options, codec, continuous) {
  const { minConfidence } = options;
  const settings = serialize({
    1: options.model,
    2: codec.codec_hash,
    3: options.grammar,
    5: minConfidence === undefined ? undefined : Float32Array.of(minConfidence),
    7: Boolean(options.onPartial),
    8: continuous,
    9: Math.round(1000 * options.endpointSilence),
    14: true, // receipts_while_busy
    16: Math.round(1000 * (options.completeTimeout ?? 0)),
  });
  return serialize({ 1: settings });
}

/**
 * @param {number} time
 * @param {Frames} frames
 * @param {boolean} wantsReceipt
 */
function framesRequest(time, { step, count, payload }, wantsReceipt) {
  return serialize({ 2: serialize({ 1: time, 2: step, 3: count, 4: payload, 6: wantsReceipt }) });
}

/**
 * @param {Message} result
 * @returns {Result}
 */
function resultOf(result) {
  return {
    status: STATUSES[result.number(1)] ?? "no-match",
    digits: result.text(2),
    confidence: result.number(3),
    heard: result.has(10) ? result.text(10) || result.text(2) : "",
    reason: REASONS[result.number(11)] ?? "",
    warnings: WARNINGS.filter((_, bit) => result.number(12) & (1 << bit)),
    words: result.all(4).map((word) => ({
      word: word.text(1),
      start: word.number(2) / FRAME_RATE,
      end: word.number(3) / FRAME_RATE,
      confidence: word.number(4),
    })),
    alternatives: result.all(5).map((one) => ({ digits: one.text(1), confidence: one.number(2) })),
    start: result.number(6) / FRAME_RATE,
    end: result.number(7) / FRAME_RATE,
    payloadBits: result.number(8),
  };
}

/** @param {Record<number, number | boolean | string | Uint8Array | Float32Array | undefined>} fields */
function serialize(fields) {
  /** @type {number[]} */
  const bytes = [];
  /** @param {number} value */
  const varint = (value) => {
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push(128 + (rest % 128));
    bytes.push(rest);
  };
  for (const [number, value] of Object.entries(fields)) {
    if (!value) continue;
    const key = 8 * Number(number);
    if (typeof value === "number" || typeof value === "boolean") {
      varint(key);
      varint(Number(value));
    } else if (value instanceof Float32Array) {
      varint(key + 5);
      bytes.push(...new Uint8Array(value.buffer));
    } else {
      const content = typeof value === "string" ? new TextEncoder().encode(value) : value;
      varint(key + 2);
      varint(content.length);
      for (const byte of content) bytes.push(byte);
    }
  }
  return Uint8Array.from(bytes);
}

/**
 * @typedef {object} Message
 * @property {(field: number) => boolean} has
 * @property {(field: number) => number} number
 * @property {(field: number) => string} text
 * @property {(field: number) => Message[]} all
 */

/**
 * @param {Uint8Array} bytes
 * @returns {Message}
 */
function parse(bytes) {
  /** @type {number[]} */
  const numbers = [];
  /** @type {Uint8Array[][]} */
  const parts = [];
  let at = 0;
  const varint = () => {
    let value = 0;
    for (let scale = 1, more = true; more; scale *= 128) {
      more = bytes[at] >= 128;
      value += (bytes[at++] & 127) * scale;
    }
    return value;
  };
  while (at < bytes.length) {
    const key = varint();
    const [field, type] = [key >> 3, key & 7];
    if (type === 0) {
      numbers[field] = varint();
      continue;
    }
    const size = type === 2 ? varint() : type === 5 ? 4 : 8;
    const part = bytes.slice(at, at + size);
    at += size;
    if (type === 5) numbers[field] = new DataView(part.buffer).getFloat32(0, true);
    else parts[field] = [...(parts[field] ?? []), part];
  }
  return {
    has: (field) => field in parts,
    number: (field) => numbers[field] ?? 0,
    text: (field) => new TextDecoder().decode(parts[field]?.[0]),
    all: (field) => (parts[field] ?? []).map(parse),
  };
}
