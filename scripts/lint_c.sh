#!/usr/bin/env bash
# clang-format and clang-tidy on the C client, less its generated tables.
set -euo pipefail
cd "$(dirname "$0")/../client/c"
shopt -s extglob

clang-format --dry-run --Werror include/*.h src/!(tables.c) examples/*/*.[ch] tests/*.c

# One file a run: clang-tidy 14 loses track of va_list after the first.
flags=(-std=c99 -Iinclude -D_DEFAULT_SOURCE)
printf '%s\n' src/!(tables).c examples/linux/*.c tests/*.c |
    xargs -P "$(nproc)" -I FILE clang-tidy --quiet FILE -- "${flags[@]}"
clang-tidy --quiet src/spectrum.c examples/cortex_m/*.c -- "${flags[@]}" -DDIGITWIRE_FIXED_POINT \
    --target=thumbv6m-none-eabi -isystem /usr/lib/picolibc/arm-none-eabi/include
