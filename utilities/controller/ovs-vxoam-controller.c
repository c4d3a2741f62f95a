/* SPDX-License-Identifier: Apache-2.0 */

/* The fabric controller of path detection: it makes probes, injects them
 * through ingress VTEPs, and collects the reports. */

#include <config.h>

#include <errno.h>
#include <stdlib.h>

#include "daemon.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/io/command.h"
#include "vxoam/io/daemon-options.h"
#include "vxoam/io/pd-job.h"
#include "vxoam/io/pd-transport.h"
#include "vxoam/lib/base/counter.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/paths/vtep-list.h"
#include "vxoam/utilities/controller/commands.h"
#include "vxoam/utilities/controller/controller.h"

VLOG_DEFINE_THIS_MODULE(vxoam_controller);

VXOAM_COUNTER_DEFINE(pd_probes_sent, "probes sent to an ingress VTEP");
VXOAM_COUNTER_DEFINE(pd_drop_not_a_report, "probes sent to the controller");

static struct controller controller;

static char *key_file;

/* Devices admit 8/9 of their rate from one sender, 1000 by default. */
static uint32_t rate = 800;

static void
inject(struct vxoam_pd_msg *probe, const struct vxoam_pd_params *params)
{
    struct vxoam_pd_transport *transport = controller.transport;

    probe->time = time_wall();
    probe->request.collector = (struct vxoam_endpoint) {
        .addr = params->collector,
        .port = vxoam_pd_transport_port(transport),
    };
    if (vxoam_pd_transport_send(transport, probe->inject_port, NULL,
                                &params->via,
                                vxoam_pd_transport_encode(transport, probe,
                                                          0))) {
        VXOAM_COUNT(pd_probes_sent);
    }
}

static void
receive(struct vxoam_pd_msg *msg, const struct in6_addr *sender OVS_UNUSED,
        long long int time_us)
{
    if (msg->report.hop.role) {
        vxoam_pd_collector_receive(
            controller.collector, msg,
            vxoam_pd_transport_keys(controller.transport), time_us);
    } else {
        VXOAM_COUNT(pd_drop_not_a_report);
    }
}

static char *
parse_key_file(const char *s)
{
    return vxoam_daemon_parse_file(s, &key_file);
}

static char *
parse_vteps(const char *s)
{
    return vxoam_daemon_parse_file(s, &controller.vtep_file);
}

static char *
parse_listen(const char *s)
{
    return vxoam_parse_listener(s, &controller.local);
}

static char *
parse_rate(const char *s)
{
    return vxoam_parse_uint(s, 1, VXOAM_LIMITER_MAX_RATE, &rate);
}

static void
parse_options(int argc, char *argv[])
{
    static const struct vxoam_daemon_option table[] = {
        { "key-file", "FILE", "the keys that the VTEPs have (required)",
          parse_key_file },
        { "vteps", "FILE", "list of VTEPs", parse_vteps },
        { "listen", "IP:PORT", "where to take reports (default: 14789)",
          parse_listen },
        { "rate", "N", "probes a second (default: 800)", parse_rate },
        { NULL, NULL, NULL, NULL },
    };
    const struct vxoam_daemon_option *tables[] = { table };
    const struct vxoam_daemon_options options = {
        .purpose = "path detection across a fabric",
        .synopsis = "--key-file=FILE [OPTIONS]",
        .tables = tables,
        .n_tables = ARRAY_SIZE(tables),
    };

    vxoam_daemon_parse_options(&options, argc, argv);
    if (!key_file) {
        ovs_fatal(0, "--key-file is required: VTEPs take only signed probes "
                  "(use --help for help)");
    }
}

static void
check_files(void)
{
    const char *key_error = vxoam_pd_transport_key_error(controller.transport);
    struct vxoam_vtep_list vteps = { .n = 0 };
    char *error;

    if (key_error) {
        ovs_fatal(0, "%s: %s", key_file, key_error);
    }
    error = controller_read_vteps(&controller, &vteps);
    if (error) {
        ovs_fatal(0, "%s", error);
    }
    vxoam_vtep_list_destroy(&vteps);
}

static void
open_socket(void)
{
    struct vxoam_endpoint local = controller.local;
    int error;

    local.port = local.port ? local.port : VXOAM_PD_PORT;
    error = vxoam_pd_transport_listen(controller.transport, &local);

    /* A switch on this host may have the usual port. */
    if (error == EADDRINUSE && !controller.local.port) {
        error = vxoam_pd_transport_listen(controller.transport,
                                          &controller.local);
    }
    if (error) {
        ovs_fatal(error, "cannot listen on UDP port %"PRIu16, local.port);
    }
    VLOG_INFO("taking reports on UDP port %"PRIu16,
              vxoam_pd_transport_port(controller.transport));
}

int
main(int argc, char *argv[])
{
    struct unixctl_server *unixctl;
    bool exiting = false;

    parse_options(argc, argv);
    daemonize_start(false, false);
    controller.transport = vxoam_pd_transport_create();
    controller.collector = vxoam_pd_collector_create(inject);
    vxoam_pd_transport_set_key_file(controller.transport, key_file);
    check_files();
    open_socket();

    unixctl = vxoam_daemon_open_unixctl(&exiting);
    controller_commands_init(&controller);
    daemonize_complete();

    while (!exiting) {
        unixctl_server_run(unixctl);
        vxoam_commands_run();
        vxoam_pd_transport_run(controller.transport, receive);
        vxoam_pd_collector_run(controller.collector, rate, time_usec());

        unixctl_server_wait(unixctl);
        vxoam_commands_wait();
        vxoam_pd_transport_wait(controller.transport);
        vxoam_pd_collector_wait(controller.collector);
        poll_block();
    }
    unixctl_server_destroy(unixctl);
    return EXIT_SUCCESS;
}
