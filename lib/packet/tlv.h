/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PACKET_TLV_H
#define VXOAM_PACKET_TLV_H 1

/* The TLVs of echo and of path detection: a 16-bit type, the 16-bit length of
 * the value, and the value, padded with zeros to a multiple of 4 bytes. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct dp_packet;

#define VXOAM_TLV_HEADER_LEN 4

struct vxoam_tlv {
    uint16_t type;
    uint16_t length;
    const uint8_t *value;
};

/* TLVs yet to be read.  Bytes that remain once vxoam_tlv_next() has returned
 * false do not make a TLV. */
struct vxoam_tlvs {
    const uint8_t *data;
    size_t size;
    uint16_t unpadded;          /* A type that may end them unpadded, or 0. */
};

/* Returns the sub-TLVs that start 'offset' bytes into the value of 'tlv'. */
static inline struct vxoam_tlvs
vxoam_tlv_children(const struct vxoam_tlv *tlv, size_t offset)
{
    return (struct vxoam_tlvs) {
        .data = tlv->value + offset,
        .size = tlv->length - offset,
    };
}

bool vxoam_tlv_next(struct vxoam_tlvs *, struct vxoam_tlv *);
bool vxoam_tlv_find(struct vxoam_tlvs, uint16_t type, struct vxoam_tlv *);
void vxoam_tlv_put(struct dp_packet *, uint16_t type, const void *, size_t);
uint8_t *vxoam_tlv_put_zeros(struct dp_packet *, uint16_t type, size_t);
size_t vxoam_tlv_open(struct dp_packet *, uint16_t type);
void vxoam_tlv_close(struct dp_packet *, size_t offset);

#endif /* vxoam/lib/packet/tlv.h */
