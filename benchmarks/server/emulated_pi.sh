#!/usr/bin/env bash
# Recognises files with an embedded server on aarch64 under qemu-user, and fails unless the JSON is
# this machine's to the byte. Needs Debian and qemu-user. The emulated compiler takes minutes.
# Usage: benchmarks/server/emulated_pi.sh WORK_FOLDER CPU AUDIO_FILE...
# CPU is cortex-a76 for a Pi 5, which has sdot, or cortex-a72 for a Pi 4.
set -euo pipefail
source "$(dirname "$0")/../harness/emulated_arm.sh"
install_for_arm "$1" server
cpu=$2
shift 2
unset DIGITWIRE_SERVER
recognize=(-c "from digitwire_shared.cli import main; main()" recognize --json "$@")

python "${recognize[@]}" >"$work/here.json"
# LLVM would read the host's /proc/cpuinfo.
NUMBA_CPU_NAME=$cpu NUMBA_CPU_FEATURES=+neon,+fp-armv8,+crc NUMBA_CACHE_DIR=$work/kernels \
    python_on "$cpu" "${recognize[@]}" >"$work/$cpu.json"
diff "$work/here.json" "$work/$cpu.json"
echo "$cpu: all $(wc -l <"$work/here.json") results are the same"
