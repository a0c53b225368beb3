// What the tests call in the page. Bytes cross as base64, which is far quicker than a list.

const bytesOf = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
const samplesOf = (text) => new Float32Array(bytesOf(text).buffer);

async function recognizer(options) {
  const { Recognizer } = await import(`${options.server ?? ""}/digitwire.js`);
  window.log = { results: [], sent: [], states: [], errors: [] };
  return new Recognizer({
    ...options,
    onResult: (result) => log.results.push(result),
    onSend: (frames) => log.sent.push({ ...frames, payload: Array.from(frames.payload) }),
    onState: (state) => log.states.push(state),
    onError: (error) => log.errors.push(error.code + (error.speechDropped ? ", speech dropped" : "")),
  });
}

window.recognize = async ({ file, samples, rate, options }) => {
  const audio = samples === undefined ? new Blob([bytesOf(file)]) : { samples: samplesOf(samples), rate };
  try {
    return { ...(await (await recognizer(options)).recognize(audio)), sent: log.sent };
  } catch ({ code, message }) {
    return { code, message };
  }
};

window.listen = async (options) => {
  window.listening = await recognizer(options);
  return listening.start().catch(({ code }) => code);
};

window.ask = async (question) => {
  window.port = undefined;
  window.answer = (await recognizer({})).collect(question).catch(({ code }) => ({ code }));
  while (!window.port?.onmessage) await new Promise((resolve) => setTimeout(resolve, 10));
};

// `say` stands in for the audio thread. The context and the microphone's track are real.
let isLocked = false;
window.AudioContext = class extends AudioContext {
  get sampleRate() {
    return 16000;
  }
  async resume() {
    if (!isLocked) await super.resume();
  }
  createMediaStreamSource(stream) {
    Object.assign(window, { context: this, track: stream.getTracks()[0] });
    return super.createMediaStreamSource(stream);
  }
};
window.AudioWorkletNode = class extends GainNode {
  constructor(context) {
    super(context);
    this.port = window.port = { postMessage() {} };
  }
};

// As a screen lock does on iOS, this stops the context or mutes the track. Afterwards the context
// may be resumed, but does not resume by itself.
window.interrupt = async (how) => {
  isLocked = true;
  Object.defineProperty(track, "muted", { get: () => isLocked && how === "track" });
  if (how === "track") track.dispatchEvent(new Event("mute"));
  else await context.suspend();
};
window.endInterruption = () => {
  isLocked = false;
  if (context.state === "running") track.dispatchEvent(new Event("unmute"));
};

// The pauses between attempts pass 100 times faster, and the clock counts them in full.
window.hurry = () => {
  const [wait, now] = [setTimeout, performance.now.bind(performance)];
  window.skippedMs = 0;
  performance.now = () => now() + skippedMs;
  window.setTimeout = (then, ms) => {
    if (ms > 3000) return wait(then, ms);
    skippedMs += ms;
    return wait(then, ms / 100);
  };
};

window.say = ([text, sizes]) => {
  const samples = samplesOf(text);
  for (let at = 0, count = 0; at < samples.length; count++) {
    const size = sizes[count % sizes.length];
    port.onmessage?.({ data: samples.subarray(at, at + size) });
    at += size;
  }
};
