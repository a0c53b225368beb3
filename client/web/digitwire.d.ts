export { DigitwireError };
export class Recognizer {
    /** @param {Options} [options] */
    constructor(options?: Options);
    /**
     * Listens to the microphone until `stop`, with one result for each number. Call it from a click.
     * @returns {Promise<void>} Once it is listening, and the server has answered or proved absent.
     */
    start(): Promise<void>;
    /**
     * Listens for one answer, which is "no-input" if nobody starts to speak in time. Call it from a
     * click. The same call while it listens gets the same answer.
     * @param {Options & {timeout?: number}} [question] Options for this answer alone. The timeout is
     *   in seconds, and 10 by default.
     * @returns {Promise<Result>}
     */
    collect(question?: Options & {
        timeout?: number;
    }): Promise<Result>;
    /**
     * Plays an audio file aloud, with one result for each number, and stops at its end.
     * @param {Blob} file
     * @returns {Promise<void>} Once it is playing.
     */
    play(file: Blob): Promise<void>;
    /** @returns {Promise<void>} Once all that was said has had its result. */
    stop(): Promise<void>;
    /** Stops at once, and drops what has no result yet. */
    cancel(): void;
    /**
     * One whole utterance, at once and in silence.
     * @param {Blob | Samples} audio
     * @returns {Promise<Result>}
     */
    recognize(audio: Blob | Samples): Promise<Result>;
    #private;
}
export type Options = {
    /**
     * The HTTP port's URL. By default, where this module came from.
     */
    server?: string;
    token?: string;
    model?: string;
    /**
     * Such as "digits?length=4" or "pattern:[A-Z][0-9]{3}".
     */
    grammar?: string;
    /**
     * Words or short phrases, such as "cancel", beside the grammar.
     */
    commands?: string[];
    /**
     * D: every D-th frame is sent, 1 to 6. By default 2.
     */
    step?: number;
    /**
     * 0 turns rejection off. By default, the model's.
     */
    minConfidence?: number;
    /**
     * Seconds of silence that end a number. By default 1.2.
     */
    endpointSilence?: number;
    /**
     * Fewer seconds, for once the grammar allows nothing more.
     */
    completeTimeout?: number;
    /**
     * Where worklet.js is, if a bundler did not bring it along.
     */
    workletUrl?: string;
    onResult?: (result: Result) => void;
    /**
     * The best string so far, which may still change.
     */
    onPartial?: (digits: string) => void;
    /**
     * Listening has stopped because of it.
     */
    onError?: (error: DigitwireError) => void;
    /**
     * With `trouble` while the
     * server is away.
     */
    onState?: (state: State, trouble?: DigitwireError) => void;
    /**
     * Of the latest audio; 0 is full scale.
     */
    onLevel?: (decibels: number) => void;
    /**
     * For all that leaves the page, resent frames too.
     */
    onSend?: (frames: Frames) => void;
};
export type Result = {
    status: "match" | "no-match" | "no-input" | "command";
    /**
     * Empty unless it is a match. By the grammar: 0415, -2.5, B472 or yes.
     */
    digits: string;
    /**
     * Which of the commands was said, if that is the status.
     */
    command: string;
    /**
     * The chance that the whole string is right.
     */
    confidence: number;
    /**
     * The best reading, whatever the grammar and the threshold.
     */
    heard: string;
    /**
     * Why it is no match.
     */
    reason: Reason;
    /**
     * What the speaker could mend.
     */
    warnings: Warning[];
    words: {
        word: string;
        start: number;
        end: number;
        confidence: number;
    }[];
    alternatives: {
        digits: string;
        confidence: number;
    }[];
    /**
     * Seconds since the audio began.
     */
    start: number;
    end: number;
    payloadBits: number;
    /**
     * The server was too busy for its second pass.
     */
    secondPassDropped: boolean;
};
export type Reason = "" | "no-number" | "too-short" | "too-long" | "not-allowed" | "unreadable" | "unsure" | "cut-off";
export type Warning = "quiet" | "clipped" | "noisy" | "cut-off";
export type State = "idle" | "starting" | "listening" | "reconnecting" | "interrupted" | "finishing";
export type Frames = {
    payload: Uint8Array;
    count: number;
    step: number;
};
/**
 * Mono, from -1 to 1.
 */
export type Samples = {
    samples: Float32Array;
    rate: number;
};
import { DigitwireError } from "./digitwire/errors.js";
