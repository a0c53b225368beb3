from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class RecognizeRequest(_message.Message):
    __slots__ = ("settings", "frames")
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    FRAMES_FIELD_NUMBER: _ClassVar[int]
    settings: Settings
    frames: Frames
    def __init__(self, settings: _Optional[_Union[Settings, _Mapping]] = ..., frames: _Optional[_Union[Frames, _Mapping]] = ...) -> None: ...

class Settings(_message.Message):
    __slots__ = ("model", "codec_hash", "grammar", "frame_rate_method", "min_confidence", "max_alternatives", "partial_results", "continuous", "endpoint_silence_ms", "fixed_step", "speaker_profile", "durations", "incomplete_timeout_ms", "receipts_while_busy", "packed_words", "complete_timeout_ms", "commands")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    CODEC_HASH_FIELD_NUMBER: _ClassVar[int]
    GRAMMAR_FIELD_NUMBER: _ClassVar[int]
    FRAME_RATE_METHOD_FIELD_NUMBER: _ClassVar[int]
    MIN_CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    MAX_ALTERNATIVES_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_RESULTS_FIELD_NUMBER: _ClassVar[int]
    CONTINUOUS_FIELD_NUMBER: _ClassVar[int]
    ENDPOINT_SILENCE_MS_FIELD_NUMBER: _ClassVar[int]
    FIXED_STEP_FIELD_NUMBER: _ClassVar[int]
    SPEAKER_PROFILE_FIELD_NUMBER: _ClassVar[int]
    DURATIONS_FIELD_NUMBER: _ClassVar[int]
    INCOMPLETE_TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    RECEIPTS_WHILE_BUSY_FIELD_NUMBER: _ClassVar[int]
    PACKED_WORDS_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_TIMEOUT_MS_FIELD_NUMBER: _ClassVar[int]
    COMMANDS_FIELD_NUMBER: _ClassVar[int]
    model: str
    codec_hash: str
    grammar: str
    frame_rate_method: str
    min_confidence: float
    max_alternatives: int
    partial_results: bool
    continuous: bool
    endpoint_silence_ms: int
    fixed_step: bool
    speaker_profile: bytes
    durations: str
    incomplete_timeout_ms: int
    receipts_while_busy: bool
    packed_words: bool
    complete_timeout_ms: int
    commands: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, model: _Optional[str] = ..., codec_hash: _Optional[str] = ..., grammar: _Optional[str] = ..., frame_rate_method: _Optional[str] = ..., min_confidence: _Optional[float] = ..., max_alternatives: _Optional[int] = ..., partial_results: bool = ..., continuous: bool = ..., endpoint_silence_ms: _Optional[int] = ..., fixed_step: bool = ..., speaker_profile: _Optional[bytes] = ..., durations: _Optional[str] = ..., incomplete_timeout_ms: _Optional[int] = ..., receipts_while_busy: bool = ..., packed_words: bool = ..., complete_timeout_ms: _Optional[int] = ..., commands: _Optional[_Iterable[str]] = ...) -> None: ...

class Frames(_message.Message):
    __slots__ = ("first_frame", "step", "count", "payload", "end_of_utterance", "wants_receipt")
    FIRST_FRAME_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    END_OF_UTTERANCE_FIELD_NUMBER: _ClassVar[int]
    WANTS_RECEIPT_FIELD_NUMBER: _ClassVar[int]
    first_frame: int
    step: int
    count: int
    payload: bytes
    end_of_utterance: bool
    wants_receipt: bool
    def __init__(self, first_frame: _Optional[int] = ..., step: _Optional[int] = ..., count: _Optional[int] = ..., payload: _Optional[bytes] = ..., end_of_utterance: bool = ..., wants_receipt: bool = ...) -> None: ...

class RecognizeResponse(_message.Message):
    __slots__ = ("partial", "result", "step_advice", "receipt", "end")
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    STEP_ADVICE_FIELD_NUMBER: _ClassVar[int]
    RECEIPT_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    partial: Partial
    result: Result
    step_advice: StepAdvice
    receipt: Receipt
    end: End
    def __init__(self, partial: _Optional[_Union[Partial, _Mapping]] = ..., result: _Optional[_Union[Result, _Mapping]] = ..., step_advice: _Optional[_Union[StepAdvice, _Mapping]] = ..., receipt: _Optional[_Union[Receipt, _Mapping]] = ..., end: _Optional[_Union[End, _Mapping]] = ...) -> None: ...

class Partial(_message.Message):
    __slots__ = ("digits",)
    DIGITS_FIELD_NUMBER: _ClassVar[int]
    digits: str
    def __init__(self, digits: _Optional[str] = ...) -> None: ...

class Result(_message.Message):
    __slots__ = ("status", "digits", "confidence", "words", "alternatives", "start_frame", "end_frame", "payload_bits", "packed_words", "heard", "reason", "warnings", "command", "second_pass_dropped")
    class Status(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        STATUS_UNSPECIFIED: _ClassVar[Result.Status]
        MATCH: _ClassVar[Result.Status]
        NO_MATCH: _ClassVar[Result.Status]
        NO_INPUT: _ClassVar[Result.Status]
        COMMAND: _ClassVar[Result.Status]
    STATUS_UNSPECIFIED: Result.Status
    MATCH: Result.Status
    NO_MATCH: Result.Status
    NO_INPUT: Result.Status
    COMMAND: Result.Status
    class Reason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        REASON_UNSPECIFIED: _ClassVar[Result.Reason]
        NO_NUMBER: _ClassVar[Result.Reason]
        TOO_SHORT: _ClassVar[Result.Reason]
        TOO_LONG: _ClassVar[Result.Reason]
        NOT_ALLOWED: _ClassVar[Result.Reason]
        UNREADABLE: _ClassVar[Result.Reason]
        UNSURE: _ClassVar[Result.Reason]
        REASON_CUT_OFF: _ClassVar[Result.Reason]
    REASON_UNSPECIFIED: Result.Reason
    NO_NUMBER: Result.Reason
    TOO_SHORT: Result.Reason
    TOO_LONG: Result.Reason
    NOT_ALLOWED: Result.Reason
    UNREADABLE: Result.Reason
    UNSURE: Result.Reason
    REASON_CUT_OFF: Result.Reason
    class Warning(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        WARNING_UNSPECIFIED: _ClassVar[Result.Warning]
        QUIET: _ClassVar[Result.Warning]
        CLIPPED: _ClassVar[Result.Warning]
        NOISY: _ClassVar[Result.Warning]
        CUT_OFF: _ClassVar[Result.Warning]
    WARNING_UNSPECIFIED: Result.Warning
    QUIET: Result.Warning
    CLIPPED: Result.Warning
    NOISY: Result.Warning
    CUT_OFF: Result.Warning
    STATUS_FIELD_NUMBER: _ClassVar[int]
    DIGITS_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    WORDS_FIELD_NUMBER: _ClassVar[int]
    ALTERNATIVES_FIELD_NUMBER: _ClassVar[int]
    START_FRAME_FIELD_NUMBER: _ClassVar[int]
    END_FRAME_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_BITS_FIELD_NUMBER: _ClassVar[int]
    PACKED_WORDS_FIELD_NUMBER: _ClassVar[int]
    HEARD_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    SECOND_PASS_DROPPED_FIELD_NUMBER: _ClassVar[int]
    status: Result.Status
    digits: str
    confidence: float
    words: _containers.RepeatedCompositeFieldContainer[Word]
    alternatives: _containers.RepeatedCompositeFieldContainer[Alternative]
    start_frame: int
    end_frame: int
    payload_bits: int
    packed_words: PackedWords
    heard: str
    reason: Result.Reason
    warnings: int
    command: str
    second_pass_dropped: bool
    def __init__(self, status: _Optional[_Union[Result.Status, str]] = ..., digits: _Optional[str] = ..., confidence: _Optional[float] = ..., words: _Optional[_Iterable[_Union[Word, _Mapping]]] = ..., alternatives: _Optional[_Iterable[_Union[Alternative, _Mapping]]] = ..., start_frame: _Optional[int] = ..., end_frame: _Optional[int] = ..., payload_bits: _Optional[int] = ..., packed_words: _Optional[_Union[PackedWords, _Mapping]] = ..., heard: _Optional[str] = ..., reason: _Optional[_Union[Result.Reason, str]] = ..., warnings: _Optional[int] = ..., command: _Optional[str] = ..., second_pass_dropped: bool = ...) -> None: ...

class PackedWords(_message.Message):
    __slots__ = ("words", "steps", "confidences")
    WORDS_FIELD_NUMBER: _ClassVar[int]
    STEPS_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCES_FIELD_NUMBER: _ClassVar[int]
    words: str
    steps: _containers.RepeatedScalarFieldContainer[int]
    confidences: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, words: _Optional[str] = ..., steps: _Optional[_Iterable[int]] = ..., confidences: _Optional[_Iterable[float]] = ...) -> None: ...

class Word(_message.Message):
    __slots__ = ("word", "start_frame", "end_frame", "confidence")
    WORD_FIELD_NUMBER: _ClassVar[int]
    START_FRAME_FIELD_NUMBER: _ClassVar[int]
    END_FRAME_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    word: str
    start_frame: int
    end_frame: int
    confidence: float
    def __init__(self, word: _Optional[str] = ..., start_frame: _Optional[int] = ..., end_frame: _Optional[int] = ..., confidence: _Optional[float] = ...) -> None: ...

class Alternative(_message.Message):
    __slots__ = ("digits", "confidence")
    DIGITS_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    digits: str
    confidence: float
    def __init__(self, digits: _Optional[str] = ..., confidence: _Optional[float] = ...) -> None: ...

class StepAdvice(_message.Message):
    __slots__ = ("min_step",)
    MIN_STEP_FIELD_NUMBER: _ClassVar[int]
    min_step: int
    def __init__(self, min_step: _Optional[int] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("messages",)
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    messages: int
    def __init__(self, messages: _Optional[int] = ...) -> None: ...

class End(_message.Message):
    __slots__ = ("code", "message", "keep_connection")
    CODE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    KEEP_CONNECTION_FIELD_NUMBER: _ClassVar[int]
    code: int
    message: str
    keep_connection: bool
    def __init__(self, code: _Optional[int] = ..., message: _Optional[str] = ..., keep_connection: bool = ...) -> None: ...

class GetCodecRequest(_message.Message):
    __slots__ = ("model",)
    MODEL_FIELD_NUMBER: _ClassVar[int]
    model: str
    def __init__(self, model: _Optional[str] = ...) -> None: ...

class GetCodecResponse(_message.Message):
    __slots__ = ("codec_hash", "codec_file")
    CODEC_HASH_FIELD_NUMBER: _ClassVar[int]
    CODEC_FILE_FIELD_NUMBER: _ClassVar[int]
    codec_hash: str
    codec_file: bytes
    def __init__(self, codec_hash: _Optional[str] = ..., codec_file: _Optional[bytes] = ...) -> None: ...

class ListModelsRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListModelsResponse(_message.Message):
    __slots__ = ("models",)
    MODELS_FIELD_NUMBER: _ClassVar[int]
    models: _containers.RepeatedCompositeFieldContainer[ModelInfo]
    def __init__(self, models: _Optional[_Iterable[_Union[ModelInfo, _Mapping]]] = ...) -> None: ...

class ModelInfo(_message.Message):
    __slots__ = ("name", "model_hash", "codec_hash", "words", "description", "accepts_profiles")
    NAME_FIELD_NUMBER: _ClassVar[int]
    MODEL_HASH_FIELD_NUMBER: _ClassVar[int]
    CODEC_HASH_FIELD_NUMBER: _ClassVar[int]
    WORDS_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    ACCEPTS_PROFILES_FIELD_NUMBER: _ClassVar[int]
    name: str
    model_hash: str
    codec_hash: str
    words: _containers.RepeatedScalarFieldContainer[str]
    description: str
    accepts_profiles: bool
    def __init__(self, name: _Optional[str] = ..., model_hash: _Optional[str] = ..., codec_hash: _Optional[str] = ..., words: _Optional[_Iterable[str]] = ..., description: _Optional[str] = ..., accepts_profiles: bool = ...) -> None: ...

class EnrollRequest(_message.Message):
    __slots__ = ("model", "codec_hash", "utterances")
    class Utterance(_message.Message):
        __slots__ = ("frames", "transcript")
        FRAMES_FIELD_NUMBER: _ClassVar[int]
        TRANSCRIPT_FIELD_NUMBER: _ClassVar[int]
        frames: _containers.RepeatedCompositeFieldContainer[Frames]
        transcript: str
        def __init__(self, frames: _Optional[_Iterable[_Union[Frames, _Mapping]]] = ..., transcript: _Optional[str] = ...) -> None: ...
    MODEL_FIELD_NUMBER: _ClassVar[int]
    CODEC_HASH_FIELD_NUMBER: _ClassVar[int]
    UTTERANCES_FIELD_NUMBER: _ClassVar[int]
    model: str
    codec_hash: str
    utterances: _containers.RepeatedCompositeFieldContainer[EnrollRequest.Utterance]
    def __init__(self, model: _Optional[str] = ..., codec_hash: _Optional[str] = ..., utterances: _Optional[_Iterable[_Union[EnrollRequest.Utterance, _Mapping]]] = ...) -> None: ...

class EnrollResponse(_message.Message):
    __slots__ = ("speaker_profile", "findings")
    class Finding(_message.Message):
        __slots__ = ("digits", "contradicted", "heard")
        DIGITS_FIELD_NUMBER: _ClassVar[int]
        CONTRADICTED_FIELD_NUMBER: _ClassVar[int]
        HEARD_FIELD_NUMBER: _ClassVar[int]
        digits: int
        contradicted: bool
        heard: str
        def __init__(self, digits: _Optional[int] = ..., contradicted: bool = ..., heard: _Optional[str] = ...) -> None: ...
    SPEAKER_PROFILE_FIELD_NUMBER: _ClassVar[int]
    FINDINGS_FIELD_NUMBER: _ClassVar[int]
    speaker_profile: bytes
    findings: _containers.RepeatedCompositeFieldContainer[EnrollResponse.Finding]
    def __init__(self, speaker_profile: _Optional[bytes] = ..., findings: _Optional[_Iterable[_Union[EnrollResponse.Finding, _Mapping]]] = ...) -> None: ...
