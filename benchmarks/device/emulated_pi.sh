#!/usr/bin/env bash
# Checks that the base install resolves to wheels for 64-bit Pi OS, then runs the encoder on
# aarch64 under qemu-user and compares its bits with this machine's. Needs Debian and qemu-user.
# Usage: benchmarks/device/emulated_pi.sh WORK_FOLDER AUDIO_FILE...
set -euo pipefail
source "$(dirname "$0")/../harness/emulated_arm.sh"
install_for_arm "$1"
shift

python "$project/benchmarks/device/encoder_bits.py" write "$work/bits.npz" "$@"
python_on cortex-a72 "$project/benchmarks/device/encoder_bits.py" compare "$work/bits.npz" "$@"
