#!/usr/bin/env bash
# Makes Levy's phone model as the paper does, from read speech and about 700 digits. It is not
# shipped. Further arguments go to `digitwire train compact-phones`.
source "$(dirname "$0")/common.sh"

mkdir -p build
awk 'NR % 16 == 0' "$CORPUS/train-digits.jsonl" |
    sed "s|\"audio/|\"$(realpath --relative-to build "$CORPUS")/audio/|" > build/some-digits.jsonl

digitwire train compact-phones build/some-digits.jsonl --general "$CORPUS/train-books.jsonl" \
    --clean --codec-of gmm --dev "$CORPUS/dev-strings.jsonl" --dev "$CORPUS/dev-trimmed.jsonl" \
    --seed 0 --checkpoints build/checkpoints --out build/compact-phones.model \
    --description "Phones of read speech on one shared mixture; takes profiles" "$@"
