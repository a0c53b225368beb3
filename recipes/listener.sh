#!/usr/bin/env bash
# Makes the default model's second pass and both of its confidences, in about five hours on two
# cores. Needs flite, 7 GB of memory, what recipes/voices/requirements.txt names, and a download
# of Whisper tiny.en. The first pass comes from numbers.sh.
source "$(dirname "$0")/common.sh"
# The network's buffers are large enough for glibc to map and unmap each one, which is slow.
export MALLOC_MMAP_THRESHOLD_=$((256 << 20)) MALLOC_TRIM_THRESHOLD_=$((1 << 30))

write_training_rooms build/rooms.jsonl
python -m recipes.voices "$CORPUS/train-voices.jsonl" build/listener-voices \
    --aligner numbers-fast --whole 150 --quick 5800 --for-pass second
# Commands are measured on the words that are held out.
HELD_OUT=(--hold-out={left,down,stop,up,help})
digitwire train listener \
    "$CORPUS"/train-{digits,strings,cuts,children,other,census,orders,learners}.jsonl \
    "$CORPUS"/train-{voices,books,answers}.jsonl \
    --phrases="$CORPUS"/train-{phrases,accents}.jsonl --phrases build/listener-voices/speech.jsonl \
    --synthetic 9000 --noise "$CORPUS/train-noise.jsonl" --rooms build/rooms.jsonl \
    "${HELD_OUT[@]}" --base numbers-fast --updates 11000 \
    --checkpoints build/checkpoints --out build/numbers.model "$@"

for name in callers strangers tens; do
    SETS+=(--strangers "$CORPUS/dev-$name.jsonl")
done
for name in british spoken prompts strings phones joined digits trimmed children talk other \
    letters answers; do
    SETS+=(--dev "$CORPUS/dev-$name.jsonl")
done
digitwire train confidence --base build/numbers.model "${SETS[@]}" "${HELD_OUT[@]}" \
    --dev-noise "$CORPUS/dev-noise.jsonl" --synthetic 2100 --out build/numbers.model
python -m recipes.ship_numbers build/numbers.model
