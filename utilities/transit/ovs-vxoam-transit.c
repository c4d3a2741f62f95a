/* SPDX-License-Identifier: Apache-2.0 */

/* Makes a Linux router take part in overlay OAM. */

#include <config.h>

#include <stdlib.h>

#include "daemon.h"
#include "openvswitch/poll-loop.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/io/daemon-options.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/utilities/transit/filter.h"
#include "vxoam/utilities/transit/socket.h"
#include "vxoam/utilities/transit/transit.h"

VXOAM_COUNTER_DEFINE(transit_ignored,
                     "OAM packets that no protocol here has a use for");

static const struct transit_protocol *const protocols[] = {
    &transit_pd,
    &transit_echo,
};

static char *
parse_port(const char *s, enum vxoam_encap_type type)
{
    uint32_t port;
    char *error = vxoam_parse_uint(s, 1, UINT16_MAX, &port);

    return (error || transit_filter_add_port(port, type) ? error
            : xstrdup("too many ports"));
}

static char *
parse_vxlan_port(const char *s)
{
    return parse_port(s, VXOAM_ENCAP_VXLAN);
}

static char *
parse_geneve_port(const char *s)
{
    return parse_port(s, VXOAM_ENCAP_GENEVE);
}

static const struct vxoam_daemon_option common_options[] = {
    { "allow", "PREFIX", "answer these sources (required)",
      transit_parse_allow },
    { "rate", "N", "messages a second (default: 1000)", transit_parse_rate },
    { "source", "IP", "answer from this address", transit_parse_source },
    { "vxlan-port", "PORT", "take PORT for VXLAN too", parse_vxlan_port },
    { "geneve-port", "PORT", "take PORT for Geneve too", parse_geneve_port },
    { NULL, NULL, NULL, NULL },
};

static void
parse_options(int argc, char *argv[])
{
    const struct vxoam_daemon_option *tables[1 + ARRAY_SIZE(protocols)];
    const struct vxoam_daemon_options options = {
        .purpose = "overlay OAM on a Linux router",
        .synopsis = "--allow=PREFIX [OPTIONS]",
        .tables = tables,
        .n_tables = ARRAY_SIZE(tables),
    };

    tables[0] = common_options;
    for (size_t i = 0; i < ARRAY_SIZE(protocols); i++) {
        tables[i + 1] = protocols[i]->options;
    }
    vxoam_daemon_parse_options(&options, argc, argv);

    if (!transit_allows_any()) {
        ovs_fatal(0, "--allow is required: give the prefixes of the VTEPs to "
                  "answer (use --help for help)");
    }
}

static bool
receive(const struct transit_packet *packet)
{
    for (size_t i = 0; i < ARRAY_SIZE(protocols); i++) {
        if (protocols[i]->receive(packet)) {
            return true;
        }
    }
    if (!packet->outgoing) {
        VXOAM_COUNT(transit_ignored);
    }
    return false;
}

#define CALL_PROTOCOLS(MEMBER)                                  \
    for (size_t i = 0; i < ARRAY_SIZE(protocols); i++) {        \
        if (protocols[i]->MEMBER) {                             \
            protocols[i]->MEMBER();                             \
        }                                                       \
    }

int
main(int argc, char *argv[])
{
    struct unixctl_server *unixctl;
    bool exiting = false;

    parse_options(argc, argv);

    /* The sockets need a privilege that --user then gives up. */
    transit_sockets_open();
    daemonize_start(false, false);
    unixctl = vxoam_daemon_open_unixctl(&exiting);
    CALL_PROTOCOLS(init);
    daemonize_complete();

    while (!exiting) {
        /* No wait runs out while what it is for may lie unread. */
        if (transit_sockets_run(receive)) {
            CALL_PROTOCOLS(run);
        }
        unixctl_server_run(unixctl);

        transit_sockets_wait();
        CALL_PROTOCOLS(wait);
        unixctl_server_wait(unixctl);
        poll_block();
    }
    unixctl_server_destroy(unixctl);
    return EXIT_SUCCESS;
}
