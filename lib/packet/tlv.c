/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/packet/tlv.h"

#include "dp-packet.h"
#include "vxoam/lib/base/bytes.h"

/* Takes the first TLV off 'tlvs'.  Returns false if there is no whole one. */
bool
vxoam_tlv_next(struct vxoam_tlvs *tlvs, struct vxoam_tlv *tlv)
{
    size_t size;

    if (tlvs->size < VXOAM_TLV_HEADER_LEN) {
        return false;
    }
    tlv->type = vxoam_get16(tlvs->data);
    tlv->length = vxoam_get16(tlvs->data + 2);
    tlv->value = tlvs->data + VXOAM_TLV_HEADER_LEN;

    size = VXOAM_TLV_HEADER_LEN + tlv->length;
    if (!tlvs->unpadded || tlv->type != tlvs->unpadded || size != tlvs->size) {
        size = ROUND_UP(size, 4);
    }
    if (size > tlvs->size) {
        return false;
    }
    tlvs->data += size;
    tlvs->size -= size;
    return true;
}

bool
vxoam_tlv_find(struct vxoam_tlvs tlvs, uint16_t type, struct vxoam_tlv *tlv)
{
    while (vxoam_tlv_next(&tlvs, tlv)) {
        if (tlv->type == type) {
            return true;
        }
    }
    return false;
}

/* Starts a TLV whose value is all that goes into 'packet' until the returned
 * offset is passed to vxoam_tlv_close(). */
size_t
vxoam_tlv_open(struct dp_packet *packet, uint16_t type)
{
    size_t offset = dp_packet_size(packet);

    vxoam_put16(dp_packet_put_zeros(packet, VXOAM_TLV_HEADER_LEN), type);
    return offset;
}

void
vxoam_tlv_close(struct dp_packet *packet, size_t offset)
{
    size_t length = dp_packet_size(packet) - offset - VXOAM_TLV_HEADER_LEN;

    vxoam_put16((uint8_t *) dp_packet_data(packet) + offset + 2, length);
    dp_packet_put_zeros(packet, PAD_SIZE(length, 4));
}

void
vxoam_tlv_put(struct dp_packet *packet, uint16_t type, const void *value,
              size_t length)
{
    nullable_memcpy(vxoam_tlv_put_zeros(packet, type, length), value, length);
}

/* Appends a TLV whose value is 'length' zeros, and returns the value. */
uint8_t *
vxoam_tlv_put_zeros(struct dp_packet *packet, uint16_t type, size_t length)
{
    uint8_t *p = dp_packet_put_zeros(packet, (VXOAM_TLV_HEADER_LEN
                                              + ROUND_UP(length, 4)));

    vxoam_put16(p, type);
    vxoam_put16(p + 2, length);
    return p + VXOAM_TLV_HEADER_LEN;
}
