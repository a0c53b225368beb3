/** The messages of proto/digitwire/v1/recognizer.proto, by their fields' numbers. */

import { FRAME_RATE } from "./encoder.js";

/** @import { Frames, Reason, Result, Warning } from "../digitwire.js" */
/** @import { LinkOptions } from "./link.js" */

/** By gRPC's number. @type {Record<number, string>} */
const CODES = {
  0: "OK",
  3: "INVALID_ARGUMENT",
  4: "DEADLINE_EXCEEDED",
  5: "NOT_FOUND",
  8: "RESOURCE_EXHAUSTED",
  9: "FAILED_PRECONDITION",
  11: "OUT_OF_RANGE",
  13: "INTERNAL",
  14: "UNAVAILABLE",
};
/** @type {Result["status"][]} */
const STATUSES = ["no-match", "match", "no-match", "no-input", "command"];
/** @type {Reason[]} */
const REASONS = [
  "",
  "no-number",
  "too-short",
  "too-long",
  "not-allowed",
  "unreadable",
  "unsure",
  "cut-off",
];
/** @type {Warning[]} by bit */
const WARNINGS = ["quiet", "clipped", "noisy", "cut-off"];

/**
 * @param {LinkOptions} options
 * @param {string} codecHash
 */
export function settingsRequest(options, codecHash) {
  const { minConfidence } = options;
  const settings = serialize({
    1: options.model,
    2: codecHash,
    3: options.grammar,
    5: minConfidence === undefined ? undefined : Float32Array.of(minConfidence),
    7: Boolean(options.onPartial),
    8: options.continuous,
    9: Math.round(1000 * options.endpointSilence),
    14: true, // receipts_while_busy
    16: Math.round(1000 * (options.completeTimeout ?? 0)),
    17: options.commands,
  });
  return serialize({ 1: settings });
}

/**
 * @param {number} time
 * @param {Frames} frames
 * @param {boolean} wantsReceipt
 */
export function framesRequest(time, { step, count, payload }, wantsReceipt) {
  return serialize({ 2: serialize({ 1: time, 2: step, 3: count, 4: payload, 6: wantsReceipt }) });
}

/**
 * One of the fields is set, unless the response is of a kind that this client does not know.
 * @param {ArrayBuffer} bytes
 */
export function readResponse(bytes) {
  const response = parse(new Uint8Array(bytes));
  const [partial, result, advice, receipt, end] = [1, 2, 3, 4, 5].map((n) => response.all(n).at(0));
  return {
    partial: partial?.text(1),
    result: result && resultOf(result),
    advisedStep: advice?.number(1),
    receipt: receipt?.number(1),
    end: end && {
      code: CODES[end.number(1)] ?? "UNKNOWN",
      message: end.text(2),
      keepConnection: end.number(3) > 0,
    },
  };
}

/** The result whose every field has its default. */
export const emptyResult = () => resultOf(parse(new Uint8Array(0)));

/**
 * @param {Message} result
 * @returns {Result}
 */
function resultOf(result) {
  return {
    status: STATUSES[result.number(1)] ?? "no-match",
    digits: result.text(2),
    command: result.text(13),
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
    secondPassDropped: result.number(14) > 0,
  };
}

/** @typedef {number | boolean | string | string[] | Uint8Array | Float32Array | undefined} Value */

/** @param {Record<number, Value>} fields A Float32Array holds one float, sent even if it is 0. */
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
      for (const item of Array.isArray(value) ? value : [value]) {
        const content = typeof item === "string" ? new TextEncoder().encode(item) : item;
        varint(key + 2);
        varint(content.length);
        for (const byte of content) bytes.push(byte);
      }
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
