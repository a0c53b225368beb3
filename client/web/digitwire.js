/**
 * digitwire in a browser: spoken numbers from the microphone, sent as 44-bit frames. This module
 * is the whole API, and docs/web.md is its manual.
 *
 *   audio.js -> encoder.js -> link.js -> protobuf.js -> WebSocket
 */

import {
  decodeFile,
  listenToMicrophone,
  meanSquare,
  playFile,
  prepareCapture,
  withoutSilentEnd,
} from "./digitwire/audio.js";
import { MAX_STEP, Speech } from "./digitwire/encoder.js";
import { DigitwireError, notify } from "./digitwire/errors.js";
import { Link } from "./digitwire/link.js";
import { emptyResult } from "./digitwire/protobuf.js";

export { DigitwireError };

/**
 * @typedef {object} Options
 * @property {string} [server] The HTTP port's URL. By default, where this module came from.
 * @property {string} [token]
 * @property {string} [model]
 * @property {string} [grammar] Such as "digits?length=4" or "pattern:[A-Z][0-9]{3}".
 * @property {string[]} [commands] Words or short phrases, such as "cancel", beside the grammar.
 * @property {number} [step] D: every D-th frame is sent, 1 to 6. By default 2.
 * @property {number} [minConfidence] 0 turns rejection off. By default, the model's.
 * @property {number} [endpointSilence] Seconds of silence that end a number. By default 1.2.
 * @property {number} [completeTimeout] Fewer seconds, for once the grammar allows nothing more.
 * @property {string} [workletUrl] Where worklet.js is, if a bundler did not bring it along.
 * @property {(result: Result) => void} [onResult]
 * @property {(digits: string) => void} [onPartial] The best string so far, which may still change.
 * @property {(error: DigitwireError) => void} [onError] Listening has stopped because of it.
 * @property {(state: State, trouble?: DigitwireError) => void} [onState] With `trouble` while the
 *   server is away.
 * @property {(decibels: number) => void} [onLevel] Of the latest audio; 0 is full scale.
 * @property {(frames: Frames) => void} [onSend] For all that leaves the page, resent frames too.
 */

/**
 * @typedef {object} Result
 * @property {"match" | "no-match" | "no-input" | "command"} status
 * @property {string} digits Empty unless it is a match. By the grammar: 0415, -2.5, B472 or yes.
 * @property {string} command Which of the commands was said, if that is the status.
 * @property {number} confidence The chance that the whole string is right.
 * @property {string} heard The best reading, whatever the grammar and the threshold.
 * @property {Reason} reason Why it is no match.
 * @property {Warning[]} warnings What the speaker could mend.
 * @property {{word: string, start: number, end: number, confidence: number}[]} words
 * @property {{digits: string, confidence: number}[]} alternatives
 * @property {number} start Seconds since the audio began.
 * @property {number} end
 * @property {number} payloadBits
 * @property {boolean} secondPassDropped The server was too busy for its second pass.
 */

/** @typedef {"" | "no-number" | "too-short" | "too-long" | "not-allowed" | "unreadable" | "unsure" | "cut-off"} Reason */
/** @typedef {"quiet" | "clipped" | "noisy" | "cut-off"} Warning */
/** @typedef {"idle" | "starting" | "listening" | "reconnecting" | "interrupted" | "finishing"} State */
/** @typedef {{payload: Uint8Array, count: number, step: number}} Frames */
/** @typedef {{samples: Float32Array, rate: number}} Samples Mono, from -1 to 1. */

// How long a lost server is waited for once the audio has ended.
const OUTAGE_MS = 30_000;
// How long it is waited for during a question, or if it has never answered.
const SHORT_OUTAGE_MS = 3000;
// How long a question outlasts its timeout for a sound, and for a number that has begun.
const SOUND_GRACE_MS = 2000;
const NUMBER_GRACE_MS = 30_000;
// A word this soon after the microphone opens may not be the number's first.
const EARLIEST_WORD_SECONDS = 0.1;

export class Recognizer {
  #options;
  /** @type {Run | undefined} */
  #run;
  /** @type {{asked: string, answer: Promise<Result>} | undefined} */
  #question;

  /** @param {Options} [options] */
  constructor(options = {}) {
    this.#options = checked(options);
    if (globalThis.AudioWorklet) prepareCapture(options.workletUrl);
  }

  /**
   * Listens to the microphone until `stop`, with one result for each number. Call it from a click.
   * @returns {Promise<void>} Once it is listening, and the server has answered or proved absent.
   */
  async start() {
    await this.#newRun(this.#options).begin();
  }

  /**
   * Listens for one answer, which is "no-input" if nobody starts to speak in time. Call it from a
   * click. The same call while it listens gets the same answer.
   * @param {Options & {timeout?: number}} [question] Options for this answer alone. The timeout is
   *   in seconds, and 10 by default.
   * @returns {Promise<Result>}
   */
  async collect(question = {}) {
    const asked = JSON.stringify(question);
    if (this.#question?.asked === asked && this.#isListening) return this.#question.answer;
    const { timeout = 10, ...changes } = question;
    if (!(timeout > 0)) throw new DigitwireError("INVALID_ARGUMENT", "timeout must be over 0");
    const options = checked({ ...this.#options, ...changes });
    const wasListening = this.#isListening;
    const answer = ask((options) => this.#newRun(options), options, timeout);
    if (!wasListening) this.#question = { asked, answer };
    return answer;
  }

  /**
   * Plays an audio file aloud, with one result for each number, and stops at its end.
   * @param {Blob} file
   * @returns {Promise<void>} Once it is playing.
   */
  async play(file) {
    await this.#newRun(this.#options, file).begin();
  }

  /** @returns {Promise<void>} Once all that was said has had its result. */
  async stop() {
    await this.#run?.stop();
  }

  /** Stops at once, and drops what has no result yet. */
  cancel() {
    this.#run?.close();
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
    return new Promise((onResult, onError) => {
      const link = new Link({
        ...this.#options,
        continuous: false,
        onResult,
        onError,
        onContact: (trouble) => {
          if (!trouble || trouble.code === "RESOURCE_EXHAUSTED") link.patienceMs = OUTAGE_MS;
        },
      });
      link.patienceMs = SHORT_OUTAGE_MS;
      const speech = new Speech(link, rate, this.#options, false);
      // Pieces keep the page alive, and let the server refuse what is too long.
      const feed = (/** @type {Float32Array} */ rest) => {
        speech.push(rest.subarray(0, 10 * rate));
        if (rest.length <= 10 * rate) {
          speech.end();
          link.settled().then(() => link.close());
        } else if (!link.closed) {
          setTimeout(feed, 0, rest.subarray(10 * rate));
        }
      };
      feed(withoutSilentEnd(samples));
    });
  }

  get #isListening() {
    return this.#run?.link.closed === false;
  }

  /**
   * @param {ReturnType<typeof checked>} options
   * @param {Blob} [file]
   */
  #newRun(options, file) {
    if (!file && !globalThis.isSecureContext) {
      const message = "the microphone needs a page on https, or on localhost";
      throw new DigitwireError("INSECURE_PAGE", message);
    }
    if (this.#isListening) {
      throw new DigitwireError("FAILED_PRECONDITION", "it is already listening");
    }
    this.#question = undefined;
    this.#run = new Run(options, file);
    return this.#run;
  }
}

/**
 * The options with their defaults.
 * @param {Options} options
 */
function checked(options) {
  const { step = 2, endpointSilence = 1.2, commands = [] } = options;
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
  if (!(Array.isArray(commands) && commands.every((one) => typeof one === "string"))) {
    throw new DigitwireError("INVALID_ARGUMENT", "commands must be an array of strings");
  }
  const home = new URL(options.server ?? ".", import.meta.url).href;
  const server = home.replace(/^ws/, "http").replace(/\/?$/, "/");
  return { ...options, step, server, endpointSilence };
}

/**
 * Listens until the first result, until nobody has spoken in time, or until the server stays away.
 * @param {(options: ReturnType<typeof checked>) => Run} newRun
 * @param {ReturnType<typeof checked>} options
 * @param {number} timeout In seconds.
 */
async function ask(newRun, options, timeout) {
  /** @type {Result | undefined} */
  let answer;
  /** @type {DigitwireError | undefined} */
  let failure;
  let inNumber = false;
  const run = newRun({
    ...options,
    onPartial: (digits) => {
      inNumber = Boolean(digits);
      options.onPartial?.(digits);
    },
    onResult: (result) => {
      answer = result;
      run.close();
    },
    onError: (error) => {
      failure = error;
    },
  });
  run.link.patienceMs = SHORT_OUTAGE_MS;
  await run.begin();
  const deadline = performance.now() + 1000 * timeout;
  const timer = setInterval(() => {
    const grace = inNumber ? NUMBER_GRACE_MS : SOUND_GRACE_MS;
    const late = performance.now() - deadline;
    if (!run.link.trouble && late >= (run.link.keptFrames ? grace : 0)) run.breakOff();
  }, 50);
  await run.closed;
  clearInterval(timer);
  if (failure) throw failure;
  answer ??= run.noInput();
  notify(options.onResult, answer);
  return answer;
}

/** From a start to its stop: owns the source of audio and the link. */
class Run {
  #options;
  #file;
  #audio = new AbortController();
  /** @type {Speech | undefined} */
  #speech;
  /** @type {number[][]} Spans of seconds. A number with a word in one may have lost a part. */
  #breaks = [];
  #reported = "idle";
  #isOpen = false;
  #interrupted = false;
  #hasResult = false;
  /** @type {DigitwireError | undefined} */
  #failure;
  #hasBegun = false;
  #onContact = () => {};
  #onClosed = () => {};

  /**
   * @param {ReturnType<typeof checked>} options
   * @param {Blob} [file] To play, in place of the microphone.
   */
  constructor(options, file) {
    this.#options = options;
    this.#file = file;
    if (!file) this.#breaks.push([0, EARLIEST_WORD_SECONDS]);
    /** @type {Promise<void>} */
    this.closed = new Promise((resolve) => {
      this.#onClosed = resolve;
    });
    this.link = new Link({
      ...options,
      continuous: true,
      onResult: (result) => this.#deliver(result),
      onError: (error) => {
        error.speechDropped = Boolean(this.#speech?.awaitsAnswer);
        this.#failure = error;
        this.close();
      },
      onContact: () => {
        this.#onContact();
        this.#update();
      },
    });
  }

  /** Opens the audio and the link side by side, so that no word waits for the server. */
  async begin() {
    const contact = new Promise((resolve) => {
      this.#onContact = () => resolve(undefined);
    });
    /** @type {import("./digitwire/audio.js").Listener} */
    const listener = {
      onSamples: (samples, rate) => {
        this.#speech ??= new Speech(this.link, rate, this.#options, !this.#file);
        this.#speech.push(samples);
        notify(this.#options.onLevel, 10 * Math.log10(meanSquare(samples) + 1e-10));
      },
      onInterruption: (interrupted) => {
        this.#interrupted = interrupted;
        if (interrupted) {
          this.#markBreak();
          this.#speech?.interrupt();
        }
        this.#update();
      },
      onEnd: (error) => {
        this.#failure = error;
        if (error) this.breakOff();
        else this.#finish();
      },
    };
    const { signal } = this.#audio;
    this.#update();
    this.link.check();
    try {
      const opened = this.#file
        ? playFile(this.#file, listener, signal)
        : listenToMicrophone(listener, signal, this.#options.workletUrl);
      await Promise.race([opened, this.closed]);
      this.#isOpen = true;
      this.#update();
      await Promise.race([contact, this.closed]);
    } catch (error) {
      if (!signal.aborted) this.#failure = /** @type {DigitwireError} */ (error);
      this.close();
    }
    if (this.link.closed && this.#failure) throw this.#failure;
    this.#hasBegun = true;
  }

  /** A speaker who stops has finished, but a file that is stopped may be inside a number. */
  stop() {
    return this.#file ? this.breakOff() : this.#finish();
  }

  /** Stops, and refuses a number that may not have been over. */
  breakOff() {
    if (!this.#audio.signal.aborted) this.#markBreak();
    return this.#finish();
  }

  close() {
    if (this.link.closed) return;
    this.#audio.abort();
    this.link.close();
    this.#update();
    if (this.#failure && this.#hasBegun)
      notify(this.#options.onError ?? reportError, this.#failure);
    this.#onClosed();
  }

  /** @returns {Result} */
  noInput() {
    return { ...emptyResult(), status: "no-input", end: this.#speech?.seconds ?? 0 };
  }

  async #finish() {
    if (this.#audio.signal.aborted) return this.closed;
    this.#audio.abort();
    if (this.#speech) {
      this.#speech.end();
      this.link.limitPatience(OUTAGE_MS);
      this.#update();
      await this.link.settled();
      if (this.#file && !this.#hasResult && !this.link.closed) this.#deliver(this.noInput());
    }
    this.close();
  }

  #markBreak() {
    const [now, pause] = [this.#speech?.seconds ?? 0, this.#options.endpointSilence];
    this.#breaks.push([now - pause, now + pause]);
  }

  /** @param {Result} result */
  #deliver(result) {
    this.#hasResult = true;
    const isCut =
      (!this.#file && result.warnings.includes("cut-off")) ||
      result.words.some(({ start, end }) => this.#breaks.some(([a, b]) => start < b && end > a));
    if (result.status === "match" && isCut) {
      const refusal = { status: "no-match", reason: "cut-off", digits: "" };
      Object.assign(result, refusal, { words: [], alternatives: [] });
    }
    notify(this.#options.onResult, result);
  }

  /** Tells the application of a new state, or of a new cause of trouble. */
  #update() {
    const state = this.#state();
    const trouble = state === "idle" ? undefined : this.link.trouble;
    if (state === "finishing" && trouble && !this.#speech?.awaitsAnswer) {
      this.close(); // The server is away, and has nothing left to answer.
    } else if (this.#reported !== state + (trouble?.message ?? "")) {
      this.#reported = state + (trouble?.message ?? "");
      notify(this.#options.onState, state, trouble);
    }
  }

  /** @returns {State} */
  #state() {
    if (this.link.closed) return "idle";
    if (this.#audio.signal.aborted) return "finishing";
    if (!this.#isOpen) return "starting";
    if (this.#interrupted) return "interrupted";
    return this.link.trouble ? "reconnecting" : "listening";
  }
}
