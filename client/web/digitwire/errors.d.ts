/**
 * Calls the application. An error there is reported, and does not break off the caller.
 * @template {unknown[]} T
 * @param {((...values: T) => void) | undefined} callback
 * @param {T} values
 */
export function notify<T extends unknown[]>(callback: ((...values: T) => void) | undefined, ...values: T): void;
export class DigitwireError extends Error {
    /**
     * @param {string} code A gRPC status such as "UNAUTHENTICATED", or "INSECURE_PAGE",
     *   "MICROPHONE_REFUSED", "NO_MICROPHONE", "NO_WORKLET" or "UNREADABLE_AUDIO".
     * @param {string} message
     */
    constructor(code: string, message: string);
    code: string;
    /** Whether sound that had no result yet was dropped because of the error. */
    speechDropped: boolean;
}
