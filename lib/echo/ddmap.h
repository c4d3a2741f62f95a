/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_DDMAP_H
#define VXOAM_ECHO_DDMAP_H 1

/* The Downstream Detailed Mapping TLV (RFC 8029 section 3.4), which describes
 * one next hop, and its bit mask of the UDP source ports or IPv6 flow labels
 * that go there. */

#include "vxoam/lib/echo/message.h"

enum vxoam_mask_type {
    VXOAM_MASK_NONE = 0,        /* No information. */
    VXOAM_MASK_PORTS = 11,
    VXOAM_MASK_LABELS = 12,
};

#define VXOAM_MASK_MIN_BITS 32
#define VXOAM_MASK_MAX_BITS 1024

/* A set of values from 'base' to 'base + n_bits - 1'.  'n_bits' is a power of
 * 2 and 'base' a multiple of it.  All zeros is an empty set of no type. */
struct vxoam_mask {
    enum vxoam_mask_type type;
    uint32_t base;
    uint32_t n_bits;
    uint8_t bits[VXOAM_MASK_MAX_BITS / 8];
};

#define VXOAM_MASK_END UINT32_MAX

#define VXOAM_MASK_FOR_EACH(VALUE, MASK)                                \
    for (uint32_t VALUE = vxoam_mask_next(MASK, 0);                     \
         VALUE != VXOAM_MASK_END;                                       \
         VALUE = vxoam_mask_next(MASK, VALUE + 1))

void vxoam_mask_init(struct vxoam_mask *, enum vxoam_mask_type,
                     uint32_t around, uint32_t n_bits);
void vxoam_mask_add(struct vxoam_mask *, uint32_t value);
void vxoam_mask_remove(struct vxoam_mask *, uint32_t value);
bool vxoam_mask_contains(const struct vxoam_mask *, uint32_t value);
uint32_t vxoam_mask_next(const struct vxoam_mask *, uint32_t from);
size_t vxoam_mask_count(const struct vxoam_mask *);
void vxoam_mask_merge(struct vxoam_mask *, const struct vxoam_mask *);
void vxoam_mask_narrow(struct vxoam_mask *, uint32_t around, uint32_t n_bits);

/* The most next hops that a reply has room for. */
#define VXOAM_MAX_DDMAPS 64

struct vxoam_ddmap {
    uint16_t mtu;
    struct in6_addr addr;

    bool numbered;
    struct in6_addr if_addr;    /* On the wire only if 'numbered'. */
    uint32_t if_index;          /* On the wire only if not 'numbered'. */

    bool has_multipath;         /* It has the sub-TLV, perhaps of type 0. */
    struct vxoam_mask mask;
};

struct vxoam_ddmap vxoam_ddmap_all_routers(bool ipv6);
struct vxoam_ddmap vxoam_ddmap_neighbor(const struct in6_addr *, bool ipv6,
                                        uint32_t if_index, uint16_t mtu);
bool vxoam_ddmap_names_neighbor(const struct vxoam_ddmap *);
struct vxoam_ddmap *vxoam_ddmap_find_or_add(struct vxoam_ddmap hops[],
                                            size_t *n, size_t max,
                                            const struct vxoam_ddmap *);

enum vxoam_parse_result vxoam_ddmap_parse(const struct vxoam_tlv *,
                                          struct vxoam_ddmap *);
size_t vxoam_ddmap_len(const struct vxoam_ddmap *);
void vxoam_ddmap_put(struct dp_packet *, const struct vxoam_ddmap *);

#endif /* vxoam/lib/echo/ddmap.h */
