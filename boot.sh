#!/bin/sh
# Generates ./configure from a Git checkout.
cd "$(dirname "$0")" && exec autoreconf --install
