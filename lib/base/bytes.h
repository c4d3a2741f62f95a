/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_BYTES_H
#define VXOAM_BASE_BYTES_H 1

/* Big-endian integers at any alignment, in and out of host order. */

#include <stdint.h>

static inline uint16_t
vxoam_get16(const uint8_t *p)
{
    return p[0] << 8 | p[1];
}

static inline uint32_t
vxoam_get32(const uint8_t *p)
{
    return (uint32_t) vxoam_get16(p) << 16 | vxoam_get16(p + 2);
}

static inline void
vxoam_put16(uint8_t *p, uint16_t value)
{
    p[0] = value >> 8;
    p[1] = value & 0xff;
}

static inline void
vxoam_put32(uint8_t *p, uint32_t value)
{
    vxoam_put16(p, value >> 16);
    vxoam_put16(p + 2, value & 0xffff);
}

/* For qsort() and bsearch(). */
static inline int
vxoam_compare_uint32(const void *a_, const void *b_)
{
    const uint32_t *a = a_, *b = b_;

    return *a < *b ? -1 : *a > *b;
}

#endif /* vxoam/lib/base/bytes.h */
