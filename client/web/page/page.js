/** The page that the server offers at its root. */

import { DigitwireError, Recognizer } from "../digitwire.js";
import { WireView } from "./wire.js";
import { describe, explain } from "./words.js";

/** @import { Result, State } from "../digitwire.js" */

/** @param {string} id */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
const control = (id) => /** @type {HTMLInputElement} */ (element(id));

const LONG_NUMBER = 11; // characters, from which it is set smaller
const COMPLETE_TIMEOUT = 0.6; // seconds, so that a whole PIN or a yes is answered at once
/** @type {Record<Exclude<State, "idle">, string>} */
const WORDS_OF_STATE = {
  starting: "Starting…",
  listening: "Listening…",
  reconnecting: "Waiting for the server. What you say is kept…",
  finishing: "Finishing…",
};

const wire = new WireView(element);
/** @type {Recognizer | undefined} */
let running;
/** @type {Blob | undefined} What was played last, if it was not the microphone. */
let lastFile;
let answered = false; // the display holds a result

/**
 * @param {string} digits
 * @param {boolean} partial
 */
function showDigits(digits, partial) {
  const display = element("digits");
  display.textContent = digits;
  display.ariaBusy = String(partial); // a screen reader waits for the final string
  display.classList.toggle("partial", partial);
  display.classList.toggle("long", digits.length >= LONG_NUMBER);
}

/** @param {string} text */
function showVerdict(text, style = "", advice = "") {
  answered = Boolean(style);
  element("verdict").textContent = text;
  element("verdict").className = style;
  element("advice").textContent = advice;
}

function invitation() {
  const [grammar] = /** @type {HTMLSelectElement} */ (element("grammar")).selectedOptions;
  return `Press Listen, then say “${grammar.dataset.example}”.`;
}

/** @param {Result} result */
function showResult(result) {
  const { verdict, advice } = describe(result, control("grammar").value);
  showDigits(result.digits, false);
  showVerdict(verdict, result.status === "match" ? "match" : "refused", advice);
}

/** @param {State} state */
function showState(state) {
  element("listen").textContent = state === "idle" ? "Listen" : "Stop";
  element("listen").classList.toggle("running", state !== "idle");
  if (state === "starting" || (state === "idle" && !answered)) showDigits("", false);
  if (state === "starting" || state === "reconnecting" || !answered) {
    showVerdict(state === "idle" ? invitation() : WORDS_OF_STATE[state]);
  }
  if (state === "idle") {
    running = undefined;
    control("level").value = control("level").min;
  }
}

function reset() {
  answered = false;
  showState("idle");
}

/** @param {unknown} error */
function showProblem(error) {
  element("problem").textContent = explain(error);
  if (error instanceof DigitwireError && error.code === "UNAUTHENTICATED") {
    element("sign-in").hidden = false;
    element("token").focus();
  }
}

/** @param {Blob} [file] To play, in place of the microphone. */
async function begin(file) {
  while (running) await running.stop();
  lastFile = file;
  element("problem").textContent = "";
  wire.clear();
  try {
    running = new Recognizer({
      token: control("token").value.trim(),
      grammar: control("grammar").value,
      step: Number(control("step").value),
      completeTimeout: COMPLETE_TIMEOUT,
      onResult: showResult,
      onState: showState,
      onError: showProblem,
      onSend: (frames) => wire.add(frames),
      onLevel: (decibels) => {
        control("level").value = String(decibels);
      },
      onPartial: (digits) => {
        if (answered && !digits) return;
        showDigits(digits, true);
        showVerdict(WORDS_OF_STATE.listening);
      },
    });
    await (file ? running.play(file) : running.start());
  } catch (error) {
    showState("idle");
    showProblem(error);
  }
}

async function playSample() {
  try {
    await begin(await (await fetch("sample.wav")).blob());
  } catch {
    showProblem(new DigitwireError("UNAVAILABLE", "cannot reach the server"));
  }
}

element("listen").onclick = () => (running ? running.stop() : begin());
element("sample").onclick = playSample;
element("choose").onclick = () => element("file").click();
element("file").onchange = () => {
  const file = control("file").files?.[0];
  control("file").value = ""; // so that the same file can be chosen again
  if (file) begin(file);
};
element("step").onchange = () => running && begin(lastFile);
element("grammar").onchange = () => (running ? begin(lastFile) : reset());
element("sign-in").onsubmit = (event) => {
  event.preventDefault();
  element("sign-in").hidden = true;
  begin(lastFile);
};
for (const name of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
  document.addEventListener(name, (event) => {
    event.preventDefault();
    element("stage").classList.toggle("dropping", name === "dragover");
    const file = event.dataTransfer?.files[0];
    if (name === "drop" && file) begin(file);
  });
}
reset();
if (!isSecureContext) showProblem(new DigitwireError("INSECURE_PAGE", ""));
