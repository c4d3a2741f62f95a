/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_ECHO_ABOUT_H
#define VXOAM_ECHO_ABOUT_H 1

/* VXOAM_TLV_ABOUT, with which a VTEP asks a peer for its name and for those of
 * its settings that both ends have to agree on.  The answer is text, with a
 * line "NAME=VALUE" for each.  See docs/wire-formats.md. */

#include "vxoam/lib/echo/message.h"

struct smap;

/* An answer is at most this long. */
#define VXOAM_ABOUT_MAX_LEN 316

/* The request's value.  Only the first four bytes are sent unless it is
 * signed.  The signature lets the peer say whether it has our signing key. */
struct vxoam_about_question {
    uint8_t is_signed;
    uint8_t key_id;
    uint8_t zeros[2];
    uint8_t digest[16];
};

struct vxoam_tlv vxoam_about_question_tlv(const struct vxoam_about_question *);
bool vxoam_about_question_parse(const struct vxoam_tlv *,
                                struct vxoam_about_question *);

void vxoam_about_put(struct dp_packet *, const struct smap *);
void vxoam_about_parse(const struct vxoam_echo *, struct smap *);

#endif /* vxoam/lib/echo/about.h */
