export class DigitwireError extends Error {
  /**
   * @param {string} code A gRPC status such as "UNAUTHENTICATED", or "INSECURE_PAGE",
   *   "MICROPHONE_REFUSED", "NO_MICROPHONE", "NO_WORKLET" or "UNREADABLE_AUDIO".
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.name = "DigitwireError";
    this.code = code;
    /** Whether sound that had no result yet was dropped because of the error. */
    this.speechDropped = false;
  }
}

/**
 * Calls the application. An error there is reported, and does not break off the caller.
 * @template {unknown[]} T
 * @param {((...values: T) => void) | undefined} callback
 * @param {T} values
 */
export function notify(callback, ...values) {
  try {
    callback?.(...values);
  } catch (error) {
    reportError(error);
  }
}
