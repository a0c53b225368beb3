#!/usr/bin/env bash
# Makes the models of docs/papers.md. Run baselines.sh first: these reuse its checkpoints.
source "$(dirname "$0")/common.sh"

train() {
    local name=$1 description=$2
    shift 2
    digitwire train "$@" "${DATA[@]}" --hours 1 \
        --dev "$CORPUS/dev-phones.jsonl" --dev "$CORPUS/dev-strings.jsonl" \
        --dev "$CORPUS/dev-trimmed.jsonl" --dev "$CORPUS/dev-other.jsonl" \
        --out "$MODELS/$name.model" --description "$description"
}

train tied-posterior "Posteriors from a network on the device, mixed on the server" tied-posterior
train discrete "Seven discrete streams, straight on the VQ indices" discrete
train discrete-mmi "The same, with codebooks trained for mutual information" discrete --mmi-codebooks
train compact-6k "One shared mixture in 6,000 parameters; takes profiles" compact --parameters 6000
train compact-12k "One shared mixture in 12,000 parameters; takes profiles" compact
train compact-12k-transform "The same, with a linear transform for each state" compact --transform
train streams "Statics, deltas and accelerations apart, on 28 features" streams
