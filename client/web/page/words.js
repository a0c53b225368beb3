/** Results and errors, in words for the person who spoke. */

import { DigitwireError } from "../digitwire.js";

/** @import { Reason, Result, State, Warning } from "../digitwire.js" */

/** @type {Record<Reason, string>} */
const REFUSALS = {
  "": "That was not understood.",
  "no-number": "There was speech, but no number in it.",
  "too-short": "That is too short.",
  "too-long": "That is too long.",
  "not-allowed": "That does not fit.",
  unreadable: "That was broken off, or more than one number.",
  unsure: "Too unsure to answer.",
  "cut-off": "Part of that may have been missed. Say it again.",
};
const REFUSALS_BY_RULE = ["too-short", "too-long", "not-allowed"];
/** @type {Partial<Record<State, string>>} */
const STATES = {
  starting: "Starting…",
  listening: "Listening…",
  interrupted: "The system has paused the microphone. Nothing is heard until it is back.",
  finishing: "Finishing…",
};
/** @type {Record<Warning, string>} */
const WARNINGS = {
  quiet: "It was quiet: come closer.",
  clipped: "It was too loud: move back a little.",
  noisy: "It is noisy here.",
  "cut-off": "A word was cut off.",
};
/** @type {Record<string, string>} */
const REMEDIES = {
  INSECURE_PAGE:
    "Browsers give the microphone only to pages on https or localhost. Open this page as " +
    "http://localhost on the server's machine, or start the server with --tls-cert and " +
    "--tls-key. The sample and files work here as it is.",
  MICROPHONE_REFUSED:
    "The microphone was refused. Allow it in this site's settings, beside the address, and in " +
    "the system's privacy settings, then press Listen again. Or play the sample or a file.",
  NO_MICROPHONE:
    "No microphone answers. Plug one in, or close the program that is using it, then press " +
    "Listen again.",
};

/**
 * @param {Result} result
 * @param {{text: string, rule: string}} grammar The rule says in a sentence what it allows.
 */
export function describe(result, grammar) {
  const { status, confidence, heard, reason, warnings } = result;
  const advice = warnings.map((warning) => WARNINGS[warning]);
  // A confidence is never rounded up, and never to a certainty.
  let verdict = `${Math.min(Math.floor(1000 * confidence) / 10, 99.9)}% confident`;
  if (status === "command") verdict = `A command, ${verdict}`;
  if (status === "no-input") verdict = "No speech was heard.";
  if (status === "no-match") {
    if (heard) advice.unshift(`It sounded like ${heard}.`);
    verdict = REFUSALS[reason];
    if (REFUSALS_BY_RULE.includes(reason)) verdict += ` ${grammar.rule}`;
    if (grammar.text === "boolean" && reason !== "unsure" && reason !== "cut-off") {
      verdict = "That was no plain yes or no.";
    }
  }
  if (result.secondPassDropped) advice.push("The server was busy, and listened only once.");
  return { verdict, advice: advice.join(" ") };
}

/**
 * @param {State} state
 * @param {DigitwireError} [trouble]
 */
export function describeState(state, trouble) {
  if (!trouble || state === "interrupted") return STATES[state] ?? "";
  const waiting =
    state === "finishing"
      ? "Waiting up to 30 s for it to answer what was said…"
      : "Still trying. What you say is kept…";
  return `${explain(trouble)} ${waiting}`;
}

/** @param {unknown} error */
export function explain(error) {
  const message = error instanceof Error ? error.message : String(error);
  const sentence = `${message.charAt(0).toUpperCase()}${message.slice(1)}.`;
  if (!(error instanceof DigitwireError)) return sentence;
  const loss = error.speechDropped ? " What was said last got no answer: say it again." : "";
  return (REMEDIES[error.code] ?? sentence) + loss;
}
