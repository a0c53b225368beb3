#!/usr/bin/env bash
# Makes tdnn, gmm and the default codec. Needs flite, and about 90 minutes of one core.
source "$(dirname "$0")/common.sh"

digitwire train tdnn "${DATA[@]}" "${DEV[@]}" --updates 22000 --out "$MODELS/tdnn.model" \
    --description "A streaming neural network for bare digits"
digitwire train gmm "${DATA[@]}" "${DEV[@]}" --hours 3 --mmi-passes 16 --out "$MODELS/gmm.model" \
    --description "Whole-word Gaussian mixtures, as in Lee's paper"
for name in tdnn gmm; do
    digitwire train durations "$CORPUS"/train-{strings,cuts,children}.jsonl "${DEV[@]}" \
        --base "$MODELS/$name.model" --out "$MODELS/$name.model"
done
python - "$MODELS/tdnn.model" <<'END'
import sys

from digitwire_server.model import load_model
from digitwire_shared.codecs import DEFAULT_CODEC_PATH

DEFAULT_CODEC_PATH.write_bytes(load_model(sys.argv[1]).codec.to_bytes())
END
