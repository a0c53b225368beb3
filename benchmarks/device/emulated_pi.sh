#!/usr/bin/env bash
# Checks that the base install resolves to wheels for 64-bit Pi OS, then runs the encoder on
# aarch64 under qemu-user and compares its bits with this machine's. Needs Debian and qemu-user.
# Usage: benchmarks/device/emulated_pi.sh WORK_FOLDER AUDIO_FILE...
set -euo pipefail
project=$(cd "$(dirname "$0")/../.." && pwd)
work=$(realpath -m "$1")
shift
root=$work/root

if [ ! -d "$root" ]; then
    mkdir -p "$work"/{lists,archives}/partial
    touch "$work/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User=root
        -o "Dir::State::lists=$work/lists" -o "Dir::State::status=$work/status" -o "Dir::Cache=$work"
        -o Debug::NoLocking=1)
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends python3 libstdc++6
    for package in "$work"/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
fi
python=$(ls "$root"/usr/bin/python3.* | head -1)
if [ ! -d "$work/site" ]; then
    platforms=(--platform manylinux2014_aarch64)
    for glibc in $(seq 17 36); do platforms+=(--platform "manylinux_2_${glibc}_aarch64"); done
    python -m pip wheel -q --no-deps -w "$work" "$project"
    python -m pip install --no-compile --only-binary :all: "${platforms[@]}" \
        --python-version "${python##*python}" --target "$work/site" "$work"/digitwire-*.whl | tail -1
fi

python "$project/benchmarks/device/encoder_bits.py" write "$work/bits.npz" "$@"
PYTHONPATH=$project/client:$project/shared:$work/site qemu-aarch64 -cpu cortex-a72 -L "$root" \
    "$python" "$project/benchmarks/device/encoder_bits.py" compare "$work/bits.npz" "$@"
