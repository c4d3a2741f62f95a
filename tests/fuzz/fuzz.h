/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_FUZZ_H
#define VXOAM_FUZZ_H 1

#include <stddef.h>
#include <stdint.h>

/* What each target in this folder defines. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#endif /* vxoam/tests/fuzz/fuzz.h */
