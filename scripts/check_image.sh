#!/usr/bin/env bash
# Builds deploy/Dockerfile with no Docker engine or registry, and recognises speech through it.
# Run it as root on Debian, with buildah, debootstrap and digitwire installed.
# Usage: scripts/check_image.sh WORK_FOLDER AUDIO_FILE...
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(realpath -m "$1")
shift
export BUILDAH_ISOLATION=chroot
buildah=(buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs)

if ! "${buildah[@]}" inspect --type image localhost/base >/dev/null 2>&1; then
    debootstrap --variant=minbase --include=python3,python3-venv bookworm "$work/base" >/dev/null
    rm -rf "$work"/base/var/{cache/apt,lib/apt/lists} "$work"/base/usr/share/{doc,locale,man}
    base=$("${buildah[@]}" from scratch)
    "${buildah[@]}" add -q "$base" "$work/base" /
    "${buildah[@]}" add -q "$base" /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
    "${buildah[@]}" config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin \
        --env PIP_CERT=/etc/ssl/certs/ca-certificates.crt "$base"
    "${buildah[@]}" commit -q --rm "$base" localhost/base
fi
"${buildah[@]}" build -q --format docker --build-arg BASE_IMAGE=localhost/base \
    -f "$project/deploy/Dockerfile" -t localhost/digitwire "$project"
"${buildah[@]}" images --format '{{.Name}} {{.Size}}'

container=$("${buildah[@]}" from localhost/digitwire)
inside=("${buildah[@]}" run --env DIGITWIRE_HOST=127.0.0.1 "$container" --)
"${inside[@]}" id
# shellcheck disable=SC2016
"${inside[@]}" sh -c 'echo $$ >/var/cache/digitwire/pid && exec digitwire serve' &
stop() {
    "${inside[@]}" sh -c 'kill "$(cat /var/cache/digitwire/pid)"'
    wait
    "${buildah[@]}" rm "$container" >/dev/null
}
trap stop EXIT
for _ in $(seq 60); do
    "${inside[@]}" python -m digitwire_server.service.probe 50052 2>/dev/null && break
    sleep 1
done
"${inside[@]}" python -m digitwire_server.service.probe 50052
digitwire recognize --server 127.0.0.1:50051 "$@"
