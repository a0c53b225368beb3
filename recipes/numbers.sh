#!/usr/bin/env bash
# Makes the default model, in an hour and a half of two cores that have bfloat16. Needs flite and
# 6 GB of memory. It goes on from the earlier weights, which also teach it. The model card says how
# those were made; `START=` trains from nothing. Further arguments go to `digitwire train numbers`.
source "$(dirname "$0")/common.sh"
# The network's buffers are large enough for glibc to map and unmap each one, which is slow.
export MALLOC_MMAP_THRESHOLD_=$((256 << 20)) MALLOC_TRIM_THRESHOLD_=$((1 << 30))

START=${START-server/digitwire_server/models/earlier/numbers.2.model}

# Two places are kept out of training, for the model card to measure with.
mkdir -p build
grep -v -e arroyo-house -e gold-coffee-shop "$CORPUS/train-rooms.jsonl" |
    sed "s|\"audio/|\"$(realpath --relative-to build "$CORPUS")/audio/|" > build/rooms.jsonl
for name in spoken prompts talk; do
    DEV+=(--dev "$CORPUS/dev-$name.jsonl")
done

digitwire train numbers \
    "$CORPUS"/train-{digits,strings,cuts,children,other,census,orders,learners,voices,books}.jsonl \
    --phrases "$CORPUS/train-phrases.jsonl" --synthetic 2000 \
    --noise "$CORPUS/train-noise.jsonl" --rooms build/rooms.jsonl "${DEV[@]}" \
    ${START:+--start-from "$START" --teacher "$START"} --updates 19000 --jobs 2 --seed 0 \
    --checkpoints build/checkpoints --out "$MODELS/numbers.model" \
    --description "The default: numbers as people say them, among other words and sounds" "$@"
digitwire train durations "$CORPUS"/train-{strings,cuts,children,census}.jsonl "${DEV[@]}" \
    --base "$MODELS/numbers.model" --out "$MODELS/numbers.model"
