# Sourced by the recipes. CORPUS is a folder of manifests; see docs/training.md.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
CORPUS=${CORPUS:-../shared/corpus}
MODELS=${MODELS:-server/digitwire_server/models}
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

DATA=(
    "$CORPUS"/train-{digits,strings,cuts,children}.jsonl
    --noise "$CORPUS/train-noise.jsonl" --other "$CORPUS/train-other.jsonl"
    --synthetic 400 --seed 0 --checkpoints build/checkpoints
)
DEV=(--dev-noise "$CORPUS/dev-noise.jsonl")
for name in joined strings phones digits trimmed children other; do
    DEV+=(--dev "$CORPUS/dev-$name.jsonl")
done

# Two places are kept out of training, for the model card to measure with.
write_training_rooms() {
    mkdir -p "$(dirname "$1")"
    grep -v -e arroyo-house -e gold-coffee-shop "$CORPUS/train-rooms.jsonl" |
        sed "s|\"audio/|\"$(realpath --relative-to "$(dirname "$1")" "$CORPUS")/audio/|" > "$1"
}
