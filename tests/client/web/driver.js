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
    onError: (error) => log.errors.push(error.code),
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

// In place of the audio thread, so that a stream need not take real time.
window.listen = async (options) => {
  window.AudioContext = class extends AudioContext {
    get sampleRate() {
      return 16000;
    }
  };
  window.AudioWorkletNode = class extends GainNode {
    constructor(context) {
      super(context);
      this.port = window.port = {};
    }
  };
  window.listening = await recognizer(options);
  return listening.start().catch(({ code }) => code);
};

window.say = ([text, sizes]) => {
  const samples = samplesOf(text);
  for (let at = 0, count = 0; at < samples.length; count++) {
    const size = sizes[count % sizes.length];
    port.onmessage?.({ data: samples.subarray(at, at + size) });
    at += size;
  }
};
