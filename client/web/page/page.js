/** The page that the server offers at its root. */

import { DigitwireError, Recognizer } from "../digitwire.js";
import { History } from "./history.js";
import { WireView } from "./wire.js";
import { describe, describeState, explain } from "./words.js";

/** @import { Result, State } from "../digitwire.js" */

/** @param {string} id */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {string} id */
const control = (id) => /** @type {HTMLInputElement} */ (element(id));

const LONG_NUMBER = 11; // characters, from which it is set smaller
const COMPLETE_TIMEOUT = 0.6; // seconds, so that a whole PIN or a yes is answered at once

const wire = new WireView(element);
const history = new History(element);
/** @type {Recognizer | undefined} */
let running;
/** @type {Blob | undefined} What was played last, if it was not the microphone. */
let lastFile;
/** @type {{text: string, verdict: string, advice: string} | undefined} The result on display. */
let shown;
let partial = "";
let latestStart = 0; // Of several starts that wait for a stop, only the latest goes ahead.

function chosenGrammar() {
  const [option] = /** @type {HTMLSelectElement} */ (element("grammar")).selectedOptions;
  const text = option.value === "own" ? control("own-grammar").value.trim() : option.value;
  const { example, rule = `It must fit ${text || "digits"}.` } = option.dataset;
  return { text, rule, example: example ? `“${example}”` : "what your grammar allows" };
}

/** Shows the digits so far, or else the result, or else what to say. */
function draw() {
  const result = partial ? undefined : shown;
  const text = partial || result?.text || "";
  const display = element("digits");
  display.ariaBusy = String(Boolean(partial)); // A screen reader waits for the final string.
  if (display.textContent !== text) display.textContent = text;
  display.classList.toggle("partial", Boolean(partial));
  display.classList.toggle("long", text.length >= LONG_NUMBER);
  const invitation = `${running ? "Say" : "Press Listen, then say"} ${chosenGrammar().example}.`;
  const isInvited = !partial && !(running && lastFile);
  element("verdict").textContent = result?.verdict ?? (isInvited ? invitation : "");
  element("verdict").className = result ? (result.text ? "match" : "refused") : "";
  element("advice").textContent = result?.advice ?? "";
}

/**
 * @param {Result} result
 * @param {ReturnType<typeof chosenGrammar>} grammar
 */
function showResult(result, grammar) {
  const entry = { text: result.digits || result.command, ...describe(result, grammar) };
  const repeats = history.add(entry);
  if (repeats > 1) entry.verdict += ` (${repeats} times)`;
  // Talk after a number, such as "okay", leaves the number on display.
  const isTalk = result.reason === "no-number" || (result.reason === "unsure" && !result.heard);
  if (!(isTalk && shown?.text)) shown = entry;
  partial = "";
  draw();
}

/**
 * @param {State} state
 * @param {DigitwireError} [trouble]
 */
function showState(state, trouble) {
  const label = state === "finishing" && trouble ? "Stop waiting" : "Stop";
  element("listen").textContent = state === "idle" ? "Listen" : label;
  element("listen").onclick = () => {
    if (state === "idle") begin();
    else if (label === "Stop") running?.stop();
    else running?.cancel();
  };
  element("listen").classList.toggle("running", state !== "idle");
  element("state").textContent = describeState(state, trouble);
  element("state").classList.toggle("trouble", Boolean(trouble) || state === "interrupted");
  if (state === "idle") {
    running = undefined;
    partial = "";
    control("level").value = control("level").min;
  }
  draw();
}

/** @param {unknown} error */
function showProblem(error) {
  element("problem").textContent = explain(error);
  if (error instanceof DigitwireError && error.code === "UNAUTHENTICATED") {
    element("sign-in").hidden = false;
    control("token").focus();
    control("token").select();
  }
}

/** @param {Blob} [file] To play, in place of the microphone. */
async function begin(file) {
  const start = ++latestStart;
  element("problem").textContent = "";
  if (running) await running.stop();
  if (start !== latestStart) return;
  lastFile = file;
  shown = undefined;
  wire.clear();
  const grammar = chosenGrammar();
  const commands = control("commands").value.split(",");
  let recognizer;
  try {
    running = recognizer = new Recognizer({
      token: control("token").value.trim(),
      grammar: grammar.text,
      commands: commands.map((command) => command.trim()).filter(Boolean),
      step: Number(control("step").value),
      completeTimeout: COMPLETE_TIMEOUT,
      onResult: (result) => showResult(result, grammar),
      onState: showState,
      onError: showProblem,
      onSend: (frames) => wire.add(frames),
      onLevel: (decibels) => {
        control("level").value = String(decibels);
      },
      onPartial: (digits) => {
        partial = digits;
        draw();
      },
    });
    await (file ? recognizer.play(file) : recognizer.start());
  } catch (error) {
    if (running === recognizer) showState("idle");
    showProblem(error);
  }
}

function changeSettings() {
  element("own").hidden = control("grammar").value !== "own";
  element("problem").textContent = "";
  shown = undefined;
  if (running) begin(lastFile);
  else draw();
}

async function playSample() {
  try {
    const response = await fetch("sample.wav");
    if (!response.ok) throw new Error(response.statusText);
    await begin(await response.blob());
  } catch {
    showProblem(new DigitwireError("UNAVAILABLE", "cannot reach the server"));
  }
}

element("sample").onclick = playSample;
element("choose").onclick = () => element("file").click();
element("file").onchange = () => {
  const file = control("file").files?.[0];
  control("file").value = ""; // so that the same file can be chosen again
  if (file) begin(file);
};
for (const id of ["grammar", "own-grammar", "commands", "step"]) {
  element(id).onchange = changeSettings;
}
element("clear").onclick = () => {
  history.clear();
  shown = undefined;
  draw();
};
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
addEventListener("pagehide", () => running?.cancel());
showState("idle");
new Recognizer(); // The first one loads the audio worklet, so that Listen need not wait for it.
if (!isSecureContext) showProblem(new DigitwireError("INSECURE_PAGE", ""));
