#!/usr/bin/env bash
# Makes the default model's first pass, in about three and a half hours of two cores that have
# bfloat16. Needs flite, 6 GB of memory, and what recipes/voices/requirements.txt names. It goes on
# from the earlier weights; `START=` trains from nothing. Further arguments go to `digitwire train
# numbers`. Run listener.sh after it.
source "$(dirname "$0")/common.sh"
# The network's buffers are large enough for glibc to map and unmap each one, which is slow.
export MALLOC_MMAP_THRESHOLD_=$((256 << 20)) MALLOC_TRIM_THRESHOLD_=$((1 << 30))

EARLIER=server/digitwire_server/models/earlier/numbers.3.model
START=${START-$EARLIER}

write_training_rooms build/rooms.jsonl
for name in spoken prompts phrases talk strangers tens british letters answers; do
    DEV+=(--dev "$CORPUS/dev-$name.jsonl")
done

# Each round has new synthetic speech, and lets the learning rate fall to zero.
UPDATES=(20000 24000)
for round in 0 1; do
    python -m recipes.voices "$CORPUS/train-voices.jsonl" build/voices --aligner "$EARLIER" \
        --draw "$round"
    digitwire train numbers \
        "$CORPUS"/train-{digits,strings,cuts,children,other,census,orders,learners}.jsonl \
        "$CORPUS"/train-{voices,books,answers}.jsonl \
        --phrases "$CORPUS/train-phrases.jsonl" --phrases "$CORPUS/train-accents.jsonl" \
        --phrases build/voices/speech.jsonl --synthetic 4000 \
        --noise "$CORPUS/train-noise.jsonl" --rooms build/rooms.jsonl "${DEV[@]}" \
        ${START:+--start-from "$START"} --updates "${UPDATES[round]}" --jobs 2 --seed "$round" \
        --checkpoints build/checkpoints --out "build/numbers-$round.model" \
        --description "The default: numbers as people say them, among other words and sounds" "$@"
    START=build/numbers-$round.model
done
digitwire train durations "$CORPUS"/train-{strings,cuts,children,census}.jsonl "${DEV[@]}" \
    --base "$START" --out "$START"
python -m recipes.mean_model build/numbers-{0,1}.model "${DEV[@]}" --out "$MODELS/numbers-fast.model"
