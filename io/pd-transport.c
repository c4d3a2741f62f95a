/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/pd-transport.h"

#include <poll.h>
#include <unistd.h>

#include "dp-packet.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "random.h"
#include "timeval.h"
#include "util.h"
#include "vxoam/io/key-file.h"
#include "vxoam/io/udp.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/paths/guard.h"

VXOAM_COUNTER_DEFINE(pd_reports_sent, "path reports sent");
VXOAM_COUNTER_DEFINE(pd_drop_bad_datagram,
                     "datagrams that hold neither a report nor a probe");
VXOAM_COUNTER_DEFINE(pd_drop_overrun,
                     "reports and injected probes that found the socket full");
VXOAM_COUNTER_DEFINE(pd_drop_cannot_sign,
                     "probes and reports for which there was no usable key");
VXOAM_COUNTER_DEFINE(pd_drop_send_failed,
                     "reports and injected probes that the host did not send");

/* Datagrams to take before the daemon's other work gets a turn. */
#define BATCH 256

struct vxoam_pd_transport {
    uint32_t device;
    char name[VXOAM_PD_NAME_SIZE];
    struct vxoam_key_file *key_file;    /* Null not to authenticate. */
    struct vxoam_pd_guard *guard;

    struct vxoam_endpoint local;
    int listener;
    uint32_t overruns;                  /* Of 'listener', so far. */
    int senders[VXOAM_PD_REPORT_PORTS]; /* Each opened when first used. */
};

struct vxoam_pd_transport *
vxoam_pd_transport_create(void)
{
    struct vxoam_pd_transport *transport = xzalloc(sizeof *transport);

    transport->device = random_range(INT32_MAX) + 1;
    transport->guard = vxoam_pd_guard_create(time_wall_msec());
    transport->listener = -1;
    for (size_t i = 0; i < VXOAM_PD_REPORT_PORTS; i++) {
        transport->senders[i] = -1;
    }
    vxoam_pd_transport_set_name(transport, NULL);
    return transport;
}

/* Names the device in reports.  Null stands for the host's own name. */
void
vxoam_pd_transport_set_name(struct vxoam_pd_transport *transport,
                            const char *name)
{
    char host[256] = "";

    if (!name && !gethostname(host, sizeof host - 1)) {
        host[strcspn(host, ".")] = '\0';
    }
    vxoam_pd_set_text(transport->name, sizeof transport->name, name ? name
                      : host);
}

/* With a null 'name', nothing is signed and nothing needs to be. */
void
vxoam_pd_transport_set_key_file(struct vxoam_pd_transport *transport,
                                const char *name)
{
    struct vxoam_key_file *old = transport->key_file;

    if (!nullable_string_is_equal(name, old ? old->name : NULL)) {
        vxoam_key_file_close(old);
        transport->key_file = name ? vxoam_key_file_open(name) : NULL;
    }
}

static void
close_socket(int *fd)
{
    if (*fd >= 0) {
        close(*fd);
    }
    *fd = -1;
}

/* Closes all sockets.  From now on packets leave from 'addr', or if that is
 * all zeros from whichever address the host picks. */
void
vxoam_pd_transport_reset(struct vxoam_pd_transport *transport,
                         const struct in6_addr *addr)
{
    close_socket(&transport->listener);
    transport->overruns = 0;
    for (size_t i = 0; i < VXOAM_PD_REPORT_PORTS; i++) {
        close_socket(&transport->senders[i]);
    }
    transport->local = (struct vxoam_endpoint) { .addr = *addr };
}

/* Resets 'transport' and listens on 'local'.  Returns 0 or an errno value. */
int
vxoam_pd_transport_listen(struct vxoam_pd_transport *transport,
                          const struct vxoam_endpoint *local)
{
    vxoam_pd_transport_reset(transport, &local->addr);
    transport->listener = vxoam_udp_open(local, true);
    if (transport->listener < 0) {
        return -transport->listener;
    }
    transport->local.port = vxoam_udp_port(transport->listener);
    return 0;
}

/* Returns the port that 'transport' listens on, or 0. */
uint16_t
vxoam_pd_transport_port(const struct vxoam_pd_transport *transport)
{
    return transport->local.port;
}

/* Returns the keys, valid until the next call that takes 'transport', or NULL
 * if it does not authenticate. */
const struct vxoam_pd_keys *
vxoam_pd_transport_keys(struct vxoam_pd_transport *transport)
{
    if (!transport->key_file) {
        return NULL;
    }
    vxoam_key_file_refresh(transport->key_file);
    return transport->key_file->keys;
}

/* Returns what is wrong with the key file, or NULL. */
const char *
vxoam_pd_transport_key_error(struct vxoam_pd_transport *transport)
{
    return (vxoam_pd_transport_keys(transport) ? transport->key_file->error
            : NULL);
}

/* Returns true if 'probe', just decoded, is to be acted on.  A collector's
 * address is believed only under a signature, or anyone could aim reports at a
 * third party; otherwise this takes the request out of 'probe'. */
bool
vxoam_pd_transport_admit(struct vxoam_pd_transport *transport,
                         struct vxoam_pd_msg *probe, unsigned int rate)
{
    const struct vxoam_pd_keys *keys = vxoam_pd_transport_keys(transport);

    if (!keys && ipv6_addr_is_set(&probe->request.collector.addr)) {
        probe->request.collector = (struct vxoam_endpoint) { .port = 0 };
    }
    return vxoam_pd_guard_admit(transport->guard, probe, keys, rate,
                                time_wall_msec());
}

/* Says in 'hop' which device this is. */
void
vxoam_pd_transport_identify(const struct vxoam_pd_transport *transport,
                            struct vxoam_pd_hop *hop)
{
    hop->device = transport->device;
    ovs_strlcpy(hop->name, transport->name, sizeof hop->name);
}

/* Returns 'msg' as a packet, padded to 'size', or NULL.  It is signed with the
 * key that it came with, if any, which the probe's origin is sure to have. */
struct dp_packet *
vxoam_pd_transport_encode(struct vxoam_pd_transport *transport,
                          const struct vxoam_pd_msg *msg, size_t size)
{
    const struct vxoam_pd_keys *keys = vxoam_pd_transport_keys(transport);
    const struct vxoam_pd_key *key = NULL;
    struct dp_packet *packet = NULL;

    if (keys && keys->n) {
        key = (msg->is_signed ? vxoam_pd_keys_find(keys, msg->key_id)
               : &keys->keys[0]);
    }
    if (key || !keys) {
        packet = vxoam_pd_encode(msg, size, key);
    }
    if (!packet) {
        VXOAM_COUNT(pd_drop_cannot_sign);
    }
    return packet;
}

/* Makes sure that 'packet', which this VTEP made of 'probe' and is about to
 * send, cannot be played back to it as if from a controller. */
void
vxoam_pd_transport_remember(struct vxoam_pd_transport *transport,
                            const struct vxoam_pd_msg *probe,
                            const struct dp_packet *packet)
{
    if (transport->key_file) {
        const uint8_t *end = dp_packet_tail(packet);

        vxoam_pd_guard_remember(transport->guard, probe,
                                end - VXOAM_PD_DIGEST_LEN);
    }
}

/* Sends 'packet', which it takes, as the payload of a datagram.  Returns false
 * if it could not.  'from' may be null, and gives way to an address that
 * 'transport' listens on. */
bool
vxoam_pd_transport_send(struct vxoam_pd_transport *transport,
                        uint8_t report_port, const struct vxoam_source *from,
                        const struct vxoam_endpoint *to_,
                        struct dp_packet *packet)
{
    struct vxoam_endpoint to = *to_;
    int *fd = &transport->senders[report_port];
    bool ok;

    if (!packet) {
        return false;
    } else if (*fd < 0) {
        *fd = vxoam_udp_open(&(struct vxoam_endpoint) {
            .addr = transport->local.addr,
        }, false);
    }

    to.port = to.port ? to.port : VXOAM_PD_PORT;
    from = ipv6_addr_is_set(&transport->local.addr) ? NULL : from;
    ok = *fd >= 0 && !vxoam_udp_send(*fd, from, &to, dp_packet_data(packet),
                                     dp_packet_size(packet));
    if (!ok) {
        VXOAM_COUNT(pd_drop_send_failed);
    }
    dp_packet_delete(packet);
    return ok;
}

/* Sends 'report' from one of the report ports. */
void
vxoam_pd_transport_send_report(struct vxoam_pd_transport *transport,
                               struct vxoam_pd_msg *report,
                               uint8_t report_port,
                               const struct vxoam_source *from,
                               const struct vxoam_endpoint *to)
{
    report->report.report_port = report_port;
    if (vxoam_pd_transport_send(transport, report_port, from, to,
                                vxoam_pd_transport_encode(transport, report,
                                                          0))) {
        VXOAM_COUNT(pd_reports_sent);
    }
}

static bool
same_endpoint(const struct vxoam_endpoint *a, const struct vxoam_endpoint *b)
{
    return (ipv6_addr_equals(&a->addr, &b->addr)
            && ((a->port ? a->port : VXOAM_PD_PORT)
                == (b->port ? b->port : VXOAM_PD_PORT)));
}

/* Has 'send' send 'report' to 'collector', if that has an address.  With
 * 'to_origin', also where its probe asked for it, or to the probe's sender if
 * nobody else would get it. */
void
vxoam_pd_address_report(struct vxoam_pd_msg *report, bool to_origin,
                        const struct vxoam_endpoint *collector,
                        vxoam_pd_report_func *send, const void *aux)
{
    const struct vxoam_pd_request *request = &report->request;
    bool configured = ipv6_addr_is_set(&collector->addr);
    struct vxoam_endpoint origin = request->collector;

    if (!ipv6_addr_is_set(&origin.addr)) {
        origin.addr = report->ip.src;
    }
    if (to_origin && (origin.port || !configured)) {
        send(report, request->report_ports[0], &origin, aux);
        if (request->report_ports[1] != request->report_ports[0]) {
            send(report, request->report_ports[1], &origin, aux);
        }
        configured = configured && !same_endpoint(&origin, collector);
    }
    if (configured) {
        send(report, request->report_ports[0], collector, aux);
    }
}

/* Passes what has come in to 'receive'. */
void
vxoam_pd_transport_run(struct vxoam_pd_transport *transport,
                       vxoam_pd_receive_func *receive)
{
    int i;

    for (i = 0; i < BATCH && transport->listener >= 0; i++) {
        uint64_t buffer[DIV_ROUND_UP(VXOAM_PD_MAX_SIZE, 8)];
        struct vxoam_pd_msg msg;
        struct in6_addr sender;
        long long int time_us;
        ssize_t n = vxoam_udp_recv(transport->listener, buffer, sizeof buffer,
                                   &sender, &time_us);

        if (n < 0) {
            break;
        } else if (vxoam_pd_decode(buffer, n, &msg)) {
            receive(&msg, &sender, time_us);
        } else {
            VXOAM_COUNT(pd_drop_bad_datagram);
        }
    }

    if (i) {
        vxoam_counter_add(&vxoam_counter_pd_drop_overrun,
                          vxoam_socket_count_overruns(transport->listener,
                                                      &transport->overruns));
    }
}

void
vxoam_pd_transport_wait(const struct vxoam_pd_transport *transport)
{
    if (transport->listener >= 0) {
        poll_fd_wait(transport->listener, POLLIN);
    }
}
