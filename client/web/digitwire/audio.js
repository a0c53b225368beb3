/** The microphone and audio files, as mono samples at their own rate. */

import { DigitwireError } from "./errors.js";

/** @typedef {{samples: Float32Array, rate: number, buffer: AudioBuffer}} Recording */

/**
 * @typedef {object} Listener Takes what a source hears.
 * @property {(samples: Float32Array, rate: number) => void} onSamples
 * @property {(interrupted: boolean) => void} onInterruption The system took the microphone away,
 *   or gave it back.
 * @property {(error?: DigitwireError) => void} onEnd
 */

// Without the query, Vite makes a data: URL of the file, which most security policies forbid.
const WORKLET = new URL("./worklet.js?no-inline", import.meta.url).href;
const RESUME_MS = 1000;

/** @type {{context: AudioContext, loaded: Promise<void>, users: number} | undefined} */
let capture;

/**
 * Loads the worklet ahead of the click, so that a slow link cannot cost the first digit. A worklet
 * belongs to its context, so the page keeps one context, suspended while nobody listens.
 */
export function prepareCapture(workletUrl = WORKLET) {
  if (!capture) {
    const context = new AudioContext();
    context.suspend();
    const loaded = context.audioWorklet.addModule(workletUrl).catch(() => {
      capture = undefined;
      context.close();
      const cause = "it must be served there, and the page's script-src must allow that address";
      throw new DigitwireError("NO_WORKLET", `cannot load ${workletUrl}: ${cause}`);
    });
    loaded.catch(() => {}); // The failure matters only to someone who opens the microphone.
    capture = { context, loaded, users: 0 };
  }
  return capture;
}

/**
 * Resolves once the microphone is open.
 * @param {Listener} listener
 * @param {AbortSignal} signal Releases the microphone.
 * @param {string} [workletUrl]
 */
export async function listenToMicrophone(listener, signal, workletUrl) {
  const shared = prepareCapture(workletUrl);
  const { context } = shared;
  const resume = () => context.resume().catch(() => {}); // A refusal shows in the state.
  shared.users++;
  resume(); // Only the click permits this, so it precedes every await.
  whenAborted(signal, () => --shared.users || context.suspend().catch(() => {}));
  const opened = openMicrophone().then((stream) => {
    whenAborted(signal, () => stream.getTracks()[0].stop());
    return stream;
  });
  const [microphone] = await Promise.all([opened, shared.loaded]);
  signal.throwIfAborted();

  const [track] = microphone.getTracks();
  const source = context.createMediaStreamSource(microphone);
  const tap = new AudioWorkletNode(context, "digitwire-tap", {
    numberOfOutputs: 0,
    channelCount: 1,
    channelCountMode: "explicit",
  });
  source.connect(tap);

  // After a screen lock or a call, iOS leaves the context "interrupted" until it is resumed.
  let interrupted = false;
  const watch = () => {
    const stopped = context.state !== "running";
    if (stopped) resume();
    if (interrupted !== (stopped || track.muted)) {
      interrupted = !interrupted;
      listener.onInterruption(interrupted);
    }
  };
  const timer = setInterval(watch, RESUME_MS);
  context.addEventListener("statechange", watch, { signal });
  track.onmute = track.onunmute = watch;
  track.onended = () =>
    listener.onEnd(new DigitwireError("NO_MICROPHONE", "the microphone went away"));
  tap.port.onmessage = ({ data }) => interrupted || listener.onSamples(data, context.sampleRate);
  whenAborted(signal, () => {
    clearInterval(timer);
    tap.port.onmessage = track.onmute = track.onunmute = track.onended = null;
    tap.port.postMessage("release");
    source.disconnect();
  });
}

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

/**
 * Plays a file aloud, and hands over its samples at the same pace. Resolves once it is playing.
 * @param {Blob} file
 * @param {Listener} listener
 * @param {AbortSignal} signal Stops it.
 */
export async function playFile(file, listener, signal) {
  const context = new AudioContext(); // Only the click permits this, so it precedes every await.
  whenAborted(signal, () => context.close());
  const { samples, rate, buffer } = await decodeFile(file);
  signal.throwIfAborted();
  const source = new AudioBufferSourceNode(context, { buffer });
  source.connect(context.destination);
  source.start();
  const sound = withoutSilentEnd(samples);
  const began = performance.now(); // The context's own clock needs a loudspeaker.
  let played = 0;
  const timer = setInterval(() => {
    const due = Math.round(((performance.now() - began) / 1000) * rate);
    listener.onSamples(sound.subarray(played, due), rate);
    played = due;
    if (played >= sound.length) listener.onEnd();
  }, 40);
  whenAborted(signal, () => clearInterval(timer));
}

/**
 * @param {AbortSignal} signal
 * @param {() => unknown} release
 */
function whenAborted(signal, release) {
  if (signal.aborted) release();
  else signal.addEventListener("abort", release);
}

/**
 * @param {Blob} file
 * @returns {Promise<Recording>}
 */
export async function decodeFile(file) {
  let stated;
  let buffer;
  try {
    const bytes = await file.arrayBuffer();
    stated = readHeader(bytes);
    // A browser resamples to the rate that it is given, and more crudely than the encoder does.
    const rate = stated.rate >= 8000 && stated.rate <= 96_000 ? stated.rate : 48_000;
    buffer = await new OfflineAudioContext(1, 1, rate).decodeAudioData(bytes);
  } catch {
    const message = "this browser cannot read that file as audio: try WAV, FLAC or MP3";
    throw new DigitwireError("UNREADABLE_AUDIO", message);
  }
  if (buffer.duration < stated.seconds - 0.1) {
    const message = "the file is shorter than its header says, so its last digits may be gone";
    throw new DigitwireError("UNREADABLE_AUDIO", message);
  }
  return { samples: oneChannel(buffer), rate: buffer.sampleRate, buffer };
}

/**
 * The rate and the length that a WAV or FLAC file states. Each is 0 if it is unknown.
 * @param {ArrayBuffer} bytes
 */
function readHeader(bytes) {
  const view = new DataView(bytes);
  const head = String.fromCharCode(...new Uint8Array(bytes.slice(0, 8192)));
  if (head.startsWith("fLaC")) {
    const rate = view.getUint32(18) >>> 12;
    return { rate, seconds: view.getUint32(22) / rate };
  }
  const header = { rate: 0, seconds: 0 };
  let bytesASecond = 0;
  for (let at = 12; head.startsWith("RIFF") && at + 24 <= head.length; ) {
    const size = view.getUint32(at + 4, true);
    if (head.startsWith("fmt ", at)) {
      header.rate = view.getUint32(at + 12, true);
      bytesASecond = view.getUint32(at + 16, true);
    }
    if (head.startsWith("data", at)) {
      // A recorder that writes to a pipe states a size of about 2 or 4 GB.
      if (bytesASecond && size < 0x7f000000) header.seconds = size / bytesASecond;
      break;
    }
    at += 8 + size + (size % 2);
  }
  return header;
}

/**
 * The channels' mean, or the loudest where they cancel or most are empty.
 * @param {AudioBuffer} buffer
 */
function oneChannel(buffer) {
  const count = buffer.numberOfChannels;
  const channels = Array.from({ length: count }, (_, index) => buffer.getChannelData(index));
  if (count > 1 && hasTwoParties(channels, buffer.sampleRate)) {
    const message = "the file has different sound on two channels: save one of them alone";
    throw new DigitwireError("UNREADABLE_AUDIO", message);
  }
  const mean = channels[0].map((_, at) => channels.reduce((sum, c) => sum + c[at], 0) / count);
  const loudest = channels.reduce((a, b) => (meanSquare(b) > meanSquare(a) ? b : a));
  return meanSquare(mean) < meanSquare(loudest) / 3 ? loudest : mean;
}

/**
 * Two channels with one voice differ by a steady gain, so only one of them can lead the other by
 * 10 dB. Two parties each lead in turn, and a mix would merge their numbers.
 * @param {Float32Array[]} channels
 * @param {number} rate
 */
function hasTwoParties(channels, rate) {
  const block = Math.round(0.04 * rate);
  const powers = channels.map((samples) =>
    Array.from({ length: samples.length / block }, (_, at) =>
      meanSquare(samples.subarray(at * block, (at + 1) * block)),
    ),
  );
  const faintest = powers.flat().reduce((a, b) => Math.max(a, b), 0) / 1000;
  // A lead must hold for two blocks, since one microphone may hear a sound later than the other.
  const lead = (/** @type {number[]} */ own, /** @type {number[]} */ other) =>
    own.slice(1).reduce((most, power, at) => {
      const held = Math.min(power, own[at]);
      const rival = Math.max(other[at], other[at + 1], faintest);
      return held > faintest ? Math.max(most, held / rival) : most;
    }, 0);
  return powers.some((a) => powers.some((b) => Math.min(lead(a, b), lead(b, a)) > 10));
}

/** @param {Float32Array} samples */
export function meanSquare(samples) {
  return samples.reduce((sum, x) => sum + x * x, 0) / (samples.length || 1);
}

/**
 * Whether a sample is digital silence, or what a lossy decoder makes of that.
 * @param {number} sample
 */
export const isZero = (sample) => Math.abs(sample) < 2 ** -17;

/** @param {Float32Array} samples */
export function withoutSilentEnd(samples) {
  return samples.subarray(0, samples.findLastIndex((x) => !isZero(x)) + 1);
}
