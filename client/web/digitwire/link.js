/** The connection: calls on one WebSocket, and their speech until the server has answered it. */

import { encode, FRAME_RATE, MAX_STEP } from "./encoder.js";
import { DigitwireError, notify } from "./errors.js";
import { framesRequest, readResponse, settingsRequest } from "./protobuf.js";

/** @import { Options } from "../digitwire.js" */
/** @import { Codec, Frame } from "./encoder.js" */
/** @typedef {{frames: Frame[], ended: boolean}} Call It holds the frames that have no result. */

/**
 * @typedef {Options & {
 *   server: string,
 *   endpointSilence: number,
 *   continuous: boolean,
 *   onError: (error: DigitwireError) => void,
 *   onContact?: (trouble?: DigitwireError) => void,
 * }} LinkOptions `onError` means that the link has given up. `onContact` follows each response,
 *   and each failure after which the link tries again.
 */

const CONNECT_MS = 10_000;
const RECEIPT_MS = 2000; // between requests for a receipt
const SILENT_MS = 4000; // A busy server still sends a receipt each second.
const IDLE_CHECK_MS = 15_000; // between the empty calls that find a dead link while nobody speaks
const RENEW_MS = 100; // from the close of an idle connection to the next one
const MAX_FAILURES = 20; // in a row, unless the link's patience is unlimited
const MESSAGE_FRAMES = 200;
const MAX_KEPT_FRAMES = 90_000; // 30 minutes of sound at D=2, in about 60 MB
const PASSING_FAILURES = ["DEADLINE_EXCEEDED", "RESOURCE_EXHAUSTED", "INTERNAL", "UNAVAILABLE"];

/** Carries calls one after another, and sends again what a lost server has not answered. */
export class Link {
  answered = 0; // the end of the latest result, in frames
  advisedStep = 1;
  closed = false;
  patienceMs = Number.POSITIVE_INFINITY; // A longer outage is an error.
  /** @type {DigitwireError | undefined} The latest failure, until the server answers again. */
  trouble;
  #options;
  /** @type {Call[]} The first one is being sent. */
  #calls = [];
  /** @type {Codec | undefined} */
  #codec;
  #codecWasRefused = false;
  /** @type {WebSocket | undefined} */
  #socket;
  #connecting = false;
  /** @type {{frames: number, messages: number, asked: number, ended: boolean} | undefined} */
  #sent; // of the first call, in this attempt; `asked` is the message that awaits a receipt
  #askedAt = 0;
  #partial = "";
  #failures = 0;
  #troubleSince = 0;
  #pauseTimer = 0;
  #answerTimer = 0;
  #idleTimer = 0;
  #onSettled = () => {};

  /** @param {LinkOptions} options */
  constructor(options) {
    this.#options = options;
  }

  get keptFrames() {
    return this.#calls.reduce((sum, call) => sum + call.frames.length, 0);
  }

  /** @param {number} milliseconds The most that an outage may last, counted from now. */
  limitPatience(milliseconds) {
    this.patienceMs = Math.min(this.patienceMs, milliseconds);
    this.#troubleSince = performance.now();
    this.#failures = 0;
  }

  /** Makes an empty call, which shows whether the server is there and takes the settings. */
  check() {
    if (this.#calls.length) return;
    this.startCall();
    this.endCall();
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
    clearTimeout(this.#pauseTimer);
    clearTimeout(this.#idleTimer);
    this.#disconnect();
    this.#onSettled();
  }

  flush() {
    const [call] = this.#calls;
    if (!call || this.closed || this.#pauseTimer) return;
    const [socket, codec] = [this.#socket, this.#codec];
    if (!socket || !codec) {
      if (!this.#connecting) this.#connect();
      return;
    }
    if (!this.#sent) {
      this.#sent = { frames: 0, messages: 0, asked: 0, ended: false };
      socket.send(settingsRequest(this.#options, codec.codec_hash));
    }
    const sent = this.#sent;
    while (sent.frames < call.frames.length) {
      const waiting = call.frames.slice(sent.frames, sent.frames + MESSAGE_FRAMES);
      const { time, step } = waiting[0];
      const change = waiting.findIndex((frame) => frame.step !== step);
      const frames = change < 0 ? waiting : waiting.slice(0, change);
      const message = { payload: encode(frames, codec), count: frames.length, step };
      sent.frames += frames.length;
      sent.messages++;
      if (!sent.asked && performance.now() - this.#askedAt >= RECEIPT_MS) {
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

  async #connect() {
    this.#connecting = true;
    const httpGoesFirst = !this.#codec;
    try {
      this.#codec ??= await fetchCodec(this.#options);
      if (this.closed) return;
      this.#socket = await openSocket(this.#options);
      if (!this.#socket) {
        // The next attempts start with HTTP. That tells a wrong token from a lost server, which a
        // WebSocket hides, and browsers delay each WebSocket more after every one that failed.
        this.#codec = undefined;
        throw httpGoesFirst ? await whyNoSocket(this.#options) : lostConnection();
      }
    } catch (error) {
      this.#retry(/** @type {DigitwireError} */ (error));
      return;
    } finally {
      this.#connecting = false;
    }
    this.#socket.onmessage = ({ data }) => this.#receive(data);
    this.#socket.onclose = () => this.#lose(lostConnection());
    if (this.closed) this.#disconnect();
    else this.flush();
  }

  /** @param {ArrayBuffer} bytes */
  #receive(bytes) {
    const [call] = this.#calls;
    const sent = this.#sent;
    if (!call || !sent) return;
    this.#stopWatching();
    const { partial, result, advisedStep, receipt, end } = readResponse(bytes);
    if (receipt && receipt >= sent.asked) sent.asked = 0;
    if (advisedStep) this.advisedStep = Math.min(advisedStep, MAX_STEP);
    if (end && end.code !== "OK") {
      this.#retry(new DigitwireError(end.code, end.message), end.keepConnection);
      return;
    }
    this.trouble = undefined;
    this.#codecWasRefused = false;
    this.#options.onContact?.();
    // A sound that looked like a digit may end with no result, and its partial must not linger.
    if (partial !== undefined || (end && this.#partial)) {
      this.#partial = partial ?? "";
      notify(this.#options.onPartial, this.#partial);
    }
    if (result) {
      this.#partial = "";
      this.#failures = 0;
      this.answered = Math.round(result.end * FRAME_RATE);
      const unanswered = call.frames.filter((frame) => frame.time >= this.answered);
      sent.frames -= call.frames.length - unanswered.length;
      call.frames = unanswered;
      notify(this.#options.onResult, result);
    }
    if (end || (result && !this.#options.continuous)) this.#nextCall();
    else this.#expectAnswer();
  }

  #nextCall() {
    this.#calls.shift();
    this.#sent = undefined;
    this.#failures = 0;
    this.advisedStep = 1; // Advice holds for one call.
    if (this.#calls.length) {
      this.flush();
    } else {
      this.#checkIn(IDLE_CHECK_MS);
      this.#onSettled();
    }
  }

  /** @param {number} milliseconds */
  #checkIn(milliseconds) {
    clearTimeout(this.#idleTimer);
    if (!this.closed) this.#idleTimer = setTimeout(() => this.check(), milliseconds);
  }

  /** A balancer keeps the connection open for a frozen server, so only a response shows life. */
  #expectAnswer() {
    if (this.#sent?.asked || this.#sent?.ended) {
      const wait = SILENT_MS * Math.min(1 + this.#failures, 4); // The link may only be slow.
      const silence = () => new DigitwireError("UNAVAILABLE", "the server stopped answering");
      this.#answerTimer ||= setTimeout(() => this.#lose(silence()), wait);
    }
  }

  #stopWatching() {
    clearTimeout(this.#answerTimer);
    this.#answerTimer = 0;
  }

  /** @param {DigitwireError} error */
  #lose(error) {
    if (this.#calls.length) {
      this.#retry(error);
    } else {
      // A healthy server closes old connections too, so only the next attempt can tell.
      this.#disconnect();
      this.#checkIn(RENEW_MS);
    }
  }

  /** @param {DigitwireError} error */
  #retry(error, keepConnection = false) {
    if (this.closed) return;
    if (!this.trouble) this.#troubleSince = performance.now();
    this.trouble = error;
    this.#failures++;
    // A server that came back with another model may want another codec.
    const codecIsStale = error.code === "FAILED_PRECONDITION" && !this.#codecWasRefused;
    if (codecIsStale) {
      this.#codec = undefined;
      this.#codecWasRefused = true;
    }
    const tooLarge = error.message.includes("larger than max");
    const mayPass = codecIsStale || (PASSING_FAILURES.includes(error.code) && !tooLarge);
    if (!mayPass || this.#isOutOfPatience()) {
      this.#options.onError(error);
      this.close();
      return;
    }
    this.#sent = undefined;
    if (!keepConnection || codecIsStale) this.#disconnect();
    const pause = Math.min(50 * 2 ** this.#failures, 3000) * (0.5 + Math.random() / 2);
    clearTimeout(this.#pauseTimer);
    this.#pauseTimer = setTimeout(() => {
      this.#pauseTimer = 0;
      this.flush();
    }, pause);
    this.#options.onContact?.(error);
  }

  #isOutOfPatience() {
    return (
      this.keptFrames > MAX_KEPT_FRAMES ||
      performance.now() - this.#troubleSince > this.patienceMs ||
      (Number.isFinite(this.patienceMs) && this.#failures >= MAX_FAILURES)
    );
  }

  #disconnect() {
    this.#stopWatching();
    if (this.#socket) Object.assign(this.#socket, { onmessage: null, onclose: null }).close();
    this.#socket = this.#sent = undefined;
  }
}

function lostConnection() {
  return new DigitwireError("UNAVAILABLE", "the connection to the server was lost");
}

/**
 * Resolves to the JSON of a route, and throws the server's own error if there is one.
 * @param {LinkOptions} options
 * @param {string} route
 */
async function request({ server, token }, route, method = "GET") {
  const response = await fetch(new URL(route, server), {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(CONNECT_MS),
  }).catch(() => undefined);
  const body = await response?.json().catch(() => undefined);
  if (body?.status === "error") throw new DigitwireError(body.code, body.message);
  if (body && response?.ok) return body;
  const isWebPage = response?.ok && response.headers.get("Content-Type")?.includes("html");
  throw response?.status === 404 || isWebPage
    ? new DigitwireError("NOT_FOUND", `${server} is no digitwire server: see the option "server"`)
    : new DigitwireError("UNAVAILABLE", `cannot reach the server at ${server}`);
}

/**
 * @param {LinkOptions} options
 * @returns {Promise<Codec>}
 */
async function fetchCodec(options) {
  const query = new URLSearchParams({ model: options.model ?? "" });
  const codec = await request(options, `v1/codec?${query}`);
  if (codec.kind !== "split-vq") {
    throw new DigitwireError("UNIMPLEMENTED", "a browser cannot encode for this model");
  }
  return codec;
}

/**
 * @param {LinkOptions} options
 * @returns {Promise<WebSocket | undefined>} A browser does not tell a page why it failed.
 */
function openSocket({ server, token }) {
  const base64 = btoa(token ?? "");
  const bearer = base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  const protocols = token ? ["digitwire.v1", `bearer.${bearer}`] : ["digitwire.v1"];
  return new Promise((resolve) => {
    const socket = new WebSocket(`${server.replace(/^http/, "ws")}v1/stream`, protocols);
    const timer = setTimeout(() => socket.close(), CONNECT_MS);
    socket.binaryType = "arraybuffer";
    socket.onerror = socket.onclose = () => resolve(undefined);
    socket.onopen = () => {
      clearTimeout(timer);
      resolve(socket);
    };
  });
}

/**
 * A GET worked and the WebSocket did not. Unlike a GET, a POST always names the page's origin as
 * the WebSocket does, so it meets the same refusal, and the page can read that.
 * @param {LinkOptions} options
 */
async function whyNoSocket(options) {
  const error = await request(options, "v1/stream", "POST").catch((error) => error);
  if (error.code === "PERMISSION_DENIED") return error;
  const cause = "a proxy must pass on the Upgrade header, and the page's connect-src allow it";
  return new DigitwireError("UNAVAILABLE", `no WebSocket reaches the server: ${cause}`);
}
