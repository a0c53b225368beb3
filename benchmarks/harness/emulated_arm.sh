# Sourced by the scripts that run Python for 64-bit Pi OS under qemu-user. Needs Debian.
project=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

# Usage: install_for_arm WORK_FOLDER [EXTRA]. It fails unless every dependency has a wheel.
install_for_arm() {
    work=$(realpath -m "$1")
    root=$work/root site=$work/site${2:+-$2}
    if [ ! -d "$root" ]; then
        mkdir -p "$work"/{lists,archives}/partial
        touch "$work/status"
        local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
            -o APT::Sandbox::User=root -o "Dir::State::lists=$work/lists"
            -o "Dir::State::status=$work/status" -o "Dir::Cache=$work" -o Debug::NoLocking=1)
        "${apt[@]}" update
        "${apt[@]}" install -y --download-only --no-install-recommends python3 libstdc++6
        for package in "$work"/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
    fi
    python=$(ls "$root"/usr/bin/python3.* | head -1)
    if [ ! -d "$site" ]; then
        local platforms=(--platform manylinux2014_aarch64)
        for glibc in $(seq 17 36); do platforms+=(--platform "manylinux_2_${glibc}_aarch64"); done
        python -m pip wheel -q --no-deps -w "$work" "$project"
        python -m pip install -q --no-compile --only-binary :all: "${platforms[@]}" --target "$site" \
            --python-version "${python##*python}" "$(ls "$work"/digitwire-*.whl)${2:+[$2]}"
    fi
}

# Usage: python_on CPU ARGUMENT...
python_on() {
    PYTHONPATH=$project/client:$project/server:$project/shared:$site \
        qemu-aarch64 -cpu "$1" -L "$root" "$python" "${@:2}"
}
