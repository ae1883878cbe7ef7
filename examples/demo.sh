#!/bin/sh
# Trains on digits twice, over gRPC with mutual TLS, while 3 of 10 workers lie.
set -eu
runs="runs/demo-$(date +%Y%m%d-%H%M%S)"
for rule in mean adaptive; do
    set -- varangian train --workers 10 --byzantine 3 --attack sign-flip --rounds 30 \
        --rule "$rule" --out "$runs/$rule"
    printf '\n$ %s\n' "$*"
    "$@"
done
