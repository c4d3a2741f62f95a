/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_ECHO_QUESTION_H
#define VXOAM_OAM_ECHO_QUESTION_H 1

#include <stdbool.h>
#include <stdint.h>

struct in6_addr;
struct vxoam_echo_packet;
struct vxoam_echo_reply;
struct vxoam_tlv;

/* A question that another feature asks of a VTEP with an optional TLV, listed
 * in echo-responder.c.  Each has a rate limit of its own. */
struct vxoam_echo_question {
    uint16_t tlv_type;

    /* Returns true if 'remote' gets an answer even with "vxoam-echo" off.
     * That answer has code VXOAM_CODE_NONE, and validates no target. */
    bool (*is_on)(const struct in6_addr *remote);

    /* Returns true if 'request' is within a limit of 'rate' a second.  If this
     * is null, each sender gets an equal share. */
    bool (*admit)(const struct vxoam_echo_packet *request, unsigned int rate,
                  long long int now_ms);

    /* Appends the answer to 'reply->packet', which it may make up to 320 bytes
     * longer.  It may also change the reply's outer headers. */
    void (*answer)(const struct vxoam_echo_packet *request,
                   const struct vxoam_tlv *, struct vxoam_echo_reply *reply);
};

#endif /* vxoam/oam/echo-question.h */
