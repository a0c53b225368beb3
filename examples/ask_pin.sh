#!/bin/sh
# Ask for a four-digit PIN, at most three times: sh ask_pin.sh [--server HOST:PORT]
# `listen` itself says what was wrong with an answer, on standard error.

field() { printf '%s\n' "$answer" | grep -o "\"$1\": \"[^\"]*" | head -n 1 | cut -d '"' -f 4; }

for _ in 1 2 3; do
    echo "Say your four-digit PIN."
    answer=$(digitwire listen --once --timeout 8 --json --grammar 'digits?length=4' \
        --min-confidence 0.9 "$@")
    case $? in
        0) echo "Heard $(field digits)."; exit 0 ;;
        3) ;;
        4) echo "I heard nothing."; continue ;;
        *) exit 1 ;;
    esac
    if [ "$(field reason)" = unsure ] && [ -n "$(field heard)" ]; then
        echo "Did you say $(field heard)?"
        if [ "$(digitwire listen --once --timeout 5 --grammar boolean "$@")" = yes ]; then
            echo "Heard $(field heard)."
            exit 0
        fi
    fi
    echo "Sorry, I did not get that ($(field reason))."
done
echo "No PIN after three tries." >&2
exit 1
