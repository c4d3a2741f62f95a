/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONFIG_SPELLING_H
#define VXOAM_CONFIG_SPELLING_H 1

#include <stddef.h>

size_t vxoam_count_typos(const char *typed, const char *word);

#endif /* vxoam/lib/config/spelling.h */
