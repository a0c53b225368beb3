export class DigitwireError extends Error {
    /**
     * @param {string} code A gRPC status such as "UNAUTHENTICATED", or "INSECURE_PAGE",
     *   "MICROPHONE_REFUSED", "NO_MICROPHONE" or "UNREADABLE_AUDIO".
     * @param {string} message
     */
    constructor(code: string, message: string);
    code: string;
}
export class Recognizer {
    /** @param {Options} [options] */
    constructor(options?: Options);
    /**
     * Listens to the microphone until `stop`, with one result for each number. Call it from a click.
     * @returns {Promise<void>} Once it is listening.
     */
    start(): Promise<void>;
    /**
     * Plays an audio file aloud, recognises it as it goes, and stops at its end.
     * @param {Blob} file
     * @returns {Promise<void>} Once it is playing.
     */
    play(file: Blob): Promise<void>;
    /** @returns {Promise<void>} Once all that was said has had its result. */
    stop(): Promise<void>;
    /**
     * One whole utterance, at once and in silence.
     * @param {Blob | Samples} audio
     * @returns {Promise<Result>}
     */
    recognize(audio: Blob | Samples): Promise<Result>;
    #private;
}
export type Message = {
    has: (field: number) => boolean;
    number: (field: number) => number;
    text: (field: number) => string;
    all: (field: number) => Message[];
};
export type Options = {
    /**
     * The HTTP port's URL. By default, where this module came from.
     */
    server?: string;
    token?: string;
    model?: string;
    /**
     * Such as "digits?length=4".
     */
    grammar?: string;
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
    onResult?: (result: Result) => void;
    /**
     * The best string so far, which may still change.
     */
    onPartial?: (digits: string) => void;
    /**
     * Listening has stopped because of it.
     */
    onError?: (error: DigitwireError) => void;
    onState?: (state: State) => void;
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
    status: "match" | "no-match" | "no-input";
    /**
     * Empty unless it is a match. With the grammar "boolean", yes or no.
     */
    digits: string;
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
};
export type Reason = "" | "no-number" | "too-short" | "too-long" | "not-allowed" | "unreadable" | "unsure";
export type Warning = "quiet" | "clipped" | "noisy" | "cut-off";
export type State = "idle" | "starting" | "listening" | "reconnecting" | "finishing";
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
export type Settled = Options & {
    server: string;
    step: number;
    endpointSilence: number;
};
/**
 * As GET /v1/codec gives it.
 */
export type Codec = {
    codec_hash: string;
    kind: string;
    field_bits: number[];
    tables: Record<string, number[][]>;
};
export type Frame = {
    time: number;
    step: number;
    codes: number[];
};
/**
 * Its frames that have no result yet.
 */
export type Call = {
    frames: Frame[];
    ended: boolean;
};
