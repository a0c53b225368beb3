/** Results and errors, in words for the person who spoke. */

import { DigitwireError } from "../digitwire.js";

/** @import { Reason, Result, Warning } from "../digitwire.js" */

/** @type {Record<Exclude<Reason, "unsure">, string>} */
const REFUSALS = {
  "": "That was not understood.",
  "no-number": "There was speech, but no number in it.",
  "too-short": "That is too short for this grammar.",
  "too-long": "That is too long for this grammar.",
  "not-allowed": "The grammar does not allow that.",
  unreadable: "That was broken off, or more than one number.",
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
  UNREADABLE_AUDIO: "This browser cannot read that file as audio. Try WAV, FLAC or MP3.",
};

/**
 * @param {Result} result
 * @param {string} grammar
 */
export function describe({ status, confidence, heard, reason, warnings }, grammar) {
  const advice = warnings.map((warning) => WARNINGS[warning]);
  // Never rounded up, and never to a certainty.
  let verdict = `${Math.min(Math.floor(1000 * confidence) / 10, 99.9)}% confident`;
  if (status === "no-input") verdict = "No speech was heard.";
  if (status === "no-match") {
    if (heard) advice.unshift(`It sounded like ${heard}.`);
    if (reason === "unsure") verdict = `Too unsure to answer: ${verdict}.`;
    else verdict = grammar === "boolean" ? "That was no plain yes or no." : REFUSALS[reason];
  }
  return { verdict, advice: advice.join(" ") };
}

/** @param {unknown} error */
export function explain(error) {
  if (error instanceof DigitwireError && error.code in REMEDIES) return REMEDIES[error.code];
  const message = error instanceof Error ? error.message : String(error);
  return `${message.charAt(0).toUpperCase()}${message.slice(1)}.`;
}
