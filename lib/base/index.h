/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_INDEX_H
#define VXOAM_BASE_INDEX_H 1

#include "bitmap.h"

/* Sets and returns the first clear bit after 'last' in 'used', which has 'n'
 * bits and must not be full.  Going round reuses an index as late as
 * possible. */
static inline size_t
vxoam_take_index(unsigned long used[], size_t n, size_t last)
{
    do {
        last = (last + 1) % n;
    } while (bitmap_is_set(used, last));
    bitmap_set1(used, last);
    return last;
}

#endif /* vxoam/lib/base/index.h */
