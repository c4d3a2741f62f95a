/* SPDX-License-Identifier: Apache-2.0 */

/* The way to make too-big errors on stock Open vSwitch, for a benchmark: an
 * OpenFlow controller that answers each packet-in with a packet-out. */

#include <config.h>

#include "dp-packet.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/vconn.h"
#include "socket-util.h"
#include "util.h"
#include "vxoam/lib/packet/icmp.h"
#include "vxoam/lib/packet/ip.h"

#define MTU 1450

static struct ofpbuf *
answer(const struct ofputil_packet_in *in)
{
    struct vxoam_icmp icmp = vxoam_icmp_make(VXOAM_ICMP_TOO_BIG, false, MTU);
    struct ofputil_packet_out out = { .buffer_id = UINT32_MAX };
    struct ofpact_output output;
    struct vxoam_frame frame;
    struct dp_packet *error;
    struct ofpbuf *msg;

    if (!vxoam_frame_parse(in->packet, in->packet_len, true, &frame)) {
        return NULL;
    }
    error = vxoam_icmp_answer(&frame, &icmp, NULL, 0);

    ofpact_init_OUTPUT(&output);
    output.port = in->flow_metadata.flow.in_port.ofp_port;
    out.packet = dp_packet_data(error);
    out.packet_len = dp_packet_size(error);
    out.ofpacts = &output.ofpact;
    out.ofpacts_len = sizeof output;
    match_set_in_port(&out.flow_metadata, OFPP_CONTROLLER);
    msg = ofputil_encode_packet_out(&out, OFPUTIL_P_OF13_OXM);

    dp_packet_delete(error);
    return msg;
}

int
main(int argc, char *argv[])
{
    /* A management connection gets packet-ins only once it asks. */
    struct ofputil_switch_config config = { .miss_send_len = UINT16_MAX };
    struct ofpbuf *msg;
    struct vconn *vconn;

    set_program_name(argv[0]);
    if (argc != 2 || vconn_open_block(argv[1], 1u << OFP13_VERSION,
                                      DSCP_DEFAULT, -1, &vconn)) {
        ovs_fatal(0, "usage: %s unix:BRIDGE.mgmt", argv[0]);
    }

    vconn_send_block(vconn, ofputil_encode_set_config(&config, OFP13_VERSION));
    while (!vconn_recv_block(vconn, &msg)) {
        struct ofputil_packet_in in;
        struct ofpbuf *reply = NULL;
        enum ofptype type;

        if (ofptype_decode(&type, msg->data)) {
            break;
        } else if (type == OFPTYPE_ECHO_REQUEST) {
            reply = ofputil_encode_echo_reply(msg->data);
        } else if (type == OFPTYPE_PACKET_IN
                   && !ofputil_decode_packet_in(msg->data, true, NULL, NULL,
                                                &in, NULL, NULL, NULL)) {
            reply = answer(&in);
        }
        if (reply) {
            vconn_send_block(vconn, reply);
        }
        ofpbuf_delete(msg);
    }
    return 0;
}
