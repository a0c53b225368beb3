"""A small vocoder that learns to stand in for Kokoro's own, at 8 kHz and a hundredth of its cost.

It filters a pulse train and noise. That sounds buzzy, but the front end hears only the envelope.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from digitwire_shared.frontend import SAMPLE_RATE
from digitwire_training.common.optimiser import Optimiser
from recipes.voices.kokoro import Said

_FRAME = 100  # samples in each of Kokoro's frames
_FFT, _HOP = 128, _FRAME // 2
_BINS = _FFT // 2 + 1
_WIDTH, _LAYERS = 224, 4
_LOWEST_PITCH = 50.0
_CROP, _CROPS = 64, 20  # frames, and how many of them make a batch
_ANALYSES = ((256, 200, 80, 40), (64, 64, 32, 10))  # FFT, window, hop, bands
_FLOOR = 1e-6  # of a band's power: about 50 dB under the vowels


class Vocoder(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first, self.voice = nn.Linear(512 + 2, _WIDTH), nn.Linear(128 + 512, _WIDTH)
        self.taps = nn.Parameter(torch.randn(_LAYERS, 5, _WIDTH) * 0.3)
        self.widen = nn.ModuleList(nn.Linear(_WIDTH, 2 * _WIDTH) for _ in range(_LAYERS))
        self.narrow = nn.ModuleList(nn.Linear(2 * _WIDTH, _WIDTH) for _ in range(_LAYERS))
        self.last = nn.Linear(_WIDTH, 4 * _BINS)
        nn.init.zeros_(self.last.weight)

    def forward(self, frames: Tensor, voice: Tensor, pulses: Tensor) -> Tensor:
        """[batch, samples] from the three parts of `inputs_of`."""
        hidden, length = self.first(frames) + self.voice(voice), frames.shape[1]
        for taps, widen, narrow in zip(self.taps, self.widen, self.narrow, strict=True):
            around = functional.pad(functional.rms_norm(hidden, [_WIDTH]), (0, 0, 2, 2))
            mixed = sum(around[:, i : i + length] * tap for i, tap in enumerate(taps))
            hidden = hidden + narrow(functional.silu(widen(mixed)))
        gains = self.last(functional.rms_norm(hidden, [_WIDTH])).view(len(frames), -1, 2, _BINS)
        gains = (2 * gains - 5).clamp(max=3).exp().permute(2, 0, 3, 1)
        window = torch.hann_window(_FFT)
        voiced, hiss = (
            torch.stft(source, _FFT, _HOP, window=window, return_complex=True)[..., :-1]
            for source in (pulses, torch.randn_like(pulses))
        )
        spectra = voiced * gains[0] + hiss * gains[1]
        return torch.istft(spectra, _FFT, _HOP, window=window, length=pulses.shape[1])

    @torch.no_grad()
    def samples(self, said: Said, style: NDArray) -> NDArray[np.float32]:
        return self(*(part[None] for part in inputs_of(said, style)))[0].numpy()


def inputs_of(said: Said, style: NDArray) -> tuple[Tensor, Tensor, Tensor]:
    """(each frame's inputs, the utterance's for each frame, a pulse train of power 1)."""
    hidden, pitch = said.hidden.astype(np.float32), said.pitch.clip(_LOWEST_PITCH, 600)
    frames = np.column_stack((hidden, 3 * np.log(pitch / 150), 3.0 * (said.pitch > 10)))
    voice = np.append(4 * style[:128], hidden.mean(axis=0))
    hertz = np.interp(np.arange(len(pitch) * _FRAME) / _FRAME - 0.5, range(len(pitch)), pitch)
    phase = np.cumsum(hertz) * (2 * np.pi / SAMPLE_RATE) + 1e-4
    harmonics = np.floor(0.49 * SAMPLE_RATE / hertz)
    pulses = np.sin((harmonics + 0.5) * phase) / (2 * np.sin(phase / 2)) - 0.5
    pulses *= np.sqrt(2 / harmonics)
    own, shared, train = (torch.tensor(a, dtype=torch.float32) for a in (frames, voice, pulses))
    return own, shared.expand(len(own), -1), train


def _log_bands(samples: Tensor, fft: int, window: int, hop: int, bands: int) -> Tensor:
    taper = torch.hamming_window(window)
    spectra = torch.stft(samples, fft, hop, window, taper, return_complex=True)
    mels = torch.log1p(torch.linspace(0, SAMPLE_RATE / 2, fft // 2 + 1) / 700)
    centres = torch.arange(1, bands + 1)[:, None]
    triangles = (1 - (mels / mels[-1] * (bands + 1) - centres).abs()).clamp(min=0)
    return torch.log(triangles @ torch.view_as_real(spectra).square().sum(-1) / window + _FLOOR)


def distance(made: Tensor, heard: Tensor) -> Tensor:
    """The mean gap between their log bands, in nepers of power."""
    long, short = ((_log_bands(made, *a) - _log_bands(heard, *a)).abs().mean() for a in _ANALYSES)
    return 0.75 * long + 0.25 * short


def train_vocoder(examples: Sequence[tuple[Said, NDArray]], updates: int) -> Vocoder:
    """From utterances that Kokoro said whole, each with its style."""
    torch.manual_seed(0)
    frames, voices, pulses = map(torch.cat, zip(*(inputs_of(*e) for e in examples), strict=True))
    heard = torch.cat([torch.tensor(said.samples) for said, _ in examples])
    vocoder = Vocoder()
    optimiser = Optimiser(vocoder, iterations=3)
    for update in range(updates):
        rows = torch.randint(len(frames) - _CROP, (_CROPS, 1)) + torch.arange(_CROP)
        samples = rows[:, :1] * _FRAME + torch.arange(_CROP * _FRAME)
        made = vocoder(frames[rows], voices[rows], pulses[samples])
        distance(made, heard[samples]).backward()
        optimiser.step(4e-3 * min((update + 1) / 40, 1.3 * (1 - update / updates), 1))
    return vocoder
