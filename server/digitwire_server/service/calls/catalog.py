"""The models that a server offers, by name."""

import asyncio
import threading
from collections.abc import Sequence

from grpc import StatusCode

from digitwire_server.model import Model, earlier_weights, load_model, shipped_names
from digitwire_server.recognition.session import warm_up
from digitwire_server.service.calls.statuses import RefusalError
from digitwire_shared.errors import InputError, UnknownModelError
from digitwire_shared.v1 import recognizer_pb2 as pb


def info_of(model: Model) -> pb.ModelInfo:
    return pb.ModelInfo(
        name=model.name,
        model_hash=model.hash,
        codec_hash=model.codec.hash,
        words=model.vocabulary,
        description=model.description,
        accepts_profiles=model.accepts_profiles,
    )


class Catalog:
    """A client can only choose among these: its text is never taken as a path."""

    def __init__(self, names_or_paths: Sequence[str]) -> None:
        self._loaded: dict[str, Model] = {}
        for model in map(load_model, names_or_paths):
            if self._loaded.setdefault(model.name, model).hash != model.hash:
                raise InputError(f"two of the models are named {model.name!r}")
        self.names = list(self._loaded) or shipped_names()  # the default first
        self._warm: dict[str, Model] = {}
        self._earlier: dict[str, list[Model]] = {}
        self._lock = threading.Lock()

    def _known(self, name: str) -> str:
        name = name or self.names[0]
        if name not in self.names:
            raise UnknownModelError(
                f"unknown model {name!r:.40}: this server has {', '.join(self.names)}"
            )
        return name

    def load(self, name: str) -> Model:
        """The model, which can be described but may not be ready to decode."""
        name = self._known(name)
        if name not in self._loaded:
            self._loaded[name] = load_model(name)
        return self._loaded[name]

    async def described(self, name: str) -> Model:
        """Calls `load` off the event loop, since checking a model may compile its kernels."""
        name = self._known(name)
        return self._loaded.get(name) or await asyncio.to_thread(self.load, name)

    def warm(self, name: str) -> Model:
        with self._lock:
            model = self.load(name)
            if name not in self._warm:
                warm_up(model)
                self._warm[name] = model
        return model

    def warm_all(self) -> None:
        for name in self.names:
            self.warm(name)

    async def earlier(self, model: Model) -> list[Model]:
        """Earlier releases' models of this name, for their profiles. They load on first use."""
        if model.name not in self._earlier:
            await asyncio.to_thread(self._warm_earlier, model)
        return self._earlier[model.name]

    def _warm_earlier(self, model: Model) -> None:
        with self._lock:
            if model.name not in self._earlier:
                for earlier in (found := earlier_weights(model)):
                    warm_up(earlier)
                self._earlier[model.name] = found

    async def model_for(self, name: str, codec_hash: str) -> Model:
        """The model, ready to decode frames of that codec."""
        name = name or self.names[0]
        model = await self.described(name)
        if not codec_hash:
            raise InputError("codec_hash is missing: GetCodec gives it")
        if codec_hash != model.codec.hash:
            raise RefusalError(
                StatusCode.FAILED_PRECONDITION,
                f"unknown codec {codec_hash!r:.80}: the model {name!r} needs "
                f"{model.codec.hash}, which GetCodec gives",
                "unknown-codec",
            )
        return model if name in self._warm else await asyncio.to_thread(self.warm, name)
