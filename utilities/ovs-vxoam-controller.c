/* SPDX-License-Identifier: Apache-2.0 */

/* The fabric controller of path detection: it makes probes, injects them
 * through ingress VTEPs, and collects the reports. */

#include <config.h>

#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <stdlib.h>

#include "command-line.h"
#include "daemon.h"
#include "fatal-signal.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/io/command.h"
#include "vxoam/io/daemon-commands.h"
#include "vxoam/io/pd-job.h"
#include "vxoam/io/pd-station.h"
#include "vxoam/lib/counter.h"
#include "vxoam/lib/limiter.h"
#include "vxoam/lib/vtep-list.h"
#include "vxoam/utilities/controller.h"

VLOG_DEFINE_THIS_MODULE(vxoam_controller);

VXOAM_COUNTER_DEFINE(pd_probes_sent, "probes sent to an ingress VTEP");
VXOAM_COUNTER_DEFINE(pd_drop_not_a_report, "probes sent to the controller");

static struct controller controller;

static char *key_file;
static const char *unixctl_path;

/* Devices admit 8/9 of their rate from one sender, 1000 by default. */
static uint32_t rate = 800;

static void
inject(struct vxoam_pd_msg *probe, const struct vxoam_pd_params *params)
{
    struct vxoam_pd_station *station = controller.station;

    probe->time = time_wall();
    probe->request.collector = (struct vxoam_endpoint) {
        .addr = params->collector,
        .port = vxoam_pd_station_port(station),
    };
    if (vxoam_pd_station_send(station, probe->inject_lane, &params->via,
                              vxoam_pd_station_encode(station, probe, 0))) {
        VXOAM_COUNT(pd_probes_sent);
    }
}

static void
receive(struct vxoam_pd_msg *msg, const struct in6_addr *sender OVS_UNUSED,
        long long int time_us)
{
    if (msg->report.hop.role) {
        vxoam_pd_collector_receive(controller.collector, msg,
                                   vxoam_pd_station_keys(controller.station),
                                   time_us);
    } else {
        VXOAM_COUNT(pd_drop_not_a_report);
    }
}

static OVS_NO_RETURN void
usage(void)
{
    printf("%s: path detection across a fabric\n"
           "usage: %s --key-file=FILE [OPTIONS]\n"
           "\nOptions:\n"
           "  --key-file=FILE         the keys that the VTEPs have "
           "(required)\n"
           "  --vteps=FILE            list of VTEPs\n"
           "  --listen=IP:PORT        where to take reports (default: %d)\n"
           "  --rate=N                probes a second (default: 800)\n"
           "  --unixctl=SOCKET        override the control socket\n",
           program_name, program_name, VXOAM_PD_PORT);
    daemon_usage();
    vlog_usage();
    printf("\nOther options:\n"
           "  -h, --help              display this help message\n"
           "  -V, --version           display version information\n");
    exit(EXIT_SUCCESS);
}

static void
check_option(const char *name, char *error)
{
    if (error) {
        ovs_fatal(0, "--%s=%s: %s", name, optarg, error);
    }
}

/* The daemon may leave its working directory before it reads the file. */
static void
set_file_name(char **name)
{
    free(*name);
    *name = abs_file_name(NULL, optarg);
}

static void
parse_options(int argc, char *argv[])
{
    enum {
        OPT_KEY_FILE = UCHAR_MAX + 1,
        OPT_VTEPS,
        OPT_LISTEN,
        OPT_RATE,
        OPT_UNIXCTL,
        DAEMON_OPTION_ENUMS,
        VLOG_OPTION_ENUMS,
    };
    static const struct option long_options[] = {
        { "key-file", required_argument, NULL, OPT_KEY_FILE },
        { "vteps", required_argument, NULL, OPT_VTEPS },
        { "listen", required_argument, NULL, OPT_LISTEN },
        { "rate", required_argument, NULL, OPT_RATE },
        { "unixctl", required_argument, NULL, OPT_UNIXCTL },
        { "help", no_argument, NULL, 'h' },
        { "version", no_argument, NULL, 'V' },
        DAEMON_LONG_OPTIONS,
        VLOG_LONG_OPTIONS,
        { NULL, 0, NULL, 0 },
    };
    char *short_options = ovs_cmdl_long_options_to_short_options(long_options);
    int c;

    while ((c = getopt_long(argc, argv, short_options, long_options,
                            NULL)) != -1) {
        switch (c) {
        case OPT_KEY_FILE:
            set_file_name(&key_file);
            break;

        case OPT_VTEPS:
            set_file_name(&controller.vtep_file);
            break;

        case OPT_LISTEN:
            check_option("listen",
                         vxoam_parse_listener(optarg, &controller.local));
            break;

        case OPT_RATE:
            check_option("rate", vxoam_parse_uint(optarg, 1,
                                                  VXOAM_LIMITER_MAX_RATE,
                                                  &rate));
            break;

        case OPT_UNIXCTL:
            unixctl_path = optarg;
            break;

        case 'h':
            usage();

        case 'V':
            ovs_print_version(0, 0);
            exit(EXIT_SUCCESS);

        DAEMON_OPTION_HANDLERS
        VLOG_OPTION_HANDLERS

        default:
            exit(EXIT_FAILURE);
        }
    }
    free(short_options);

    if (optind < argc) {
        ovs_fatal(0, "%s: unexpected argument (use --help for help)",
                  argv[optind]);
    } else if (!key_file) {
        ovs_fatal(0, "--key-file is required: VTEPs take only signed probes "
                  "(use --help for help)");
    }
}

static void
check_files(void)
{
    const char *key_error = vxoam_pd_station_key_error(controller.station);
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
    error = vxoam_pd_station_listen(controller.station, &local);

    /* A switch on this host may have the usual port. */
    if (error == EADDRINUSE && !controller.local.port) {
        error = vxoam_pd_station_listen(controller.station, &controller.local);
    }
    if (error) {
        ovs_fatal(error, "cannot listen on UDP port %"PRIu16, local.port);
    }
    VLOG_INFO("taking reports on UDP port %"PRIu16,
              vxoam_pd_station_port(controller.station));
}

int
main(int argc, char *argv[])
{
    struct unixctl_server *unixctl;
    bool exiting = false;

    ovs_cmdl_proctitle_init(argc, argv);
    set_program_name(argv[0]);
    parse_options(argc, argv);
    fatal_ignore_sigpipe();

    daemonize_start(false, false);
    controller.station = vxoam_pd_station_create();
    controller.collector = vxoam_pd_collector_create(inject);
    vxoam_pd_station_set_key_file(controller.station, key_file);
    check_files();
    open_socket();

    if (unixctl_server_create(unixctl_path, &unixctl)) {
        exit(EXIT_FAILURE);
    }
    vxoam_daemon_commands_init(&exiting);
    controller_commands_init(&controller);
    daemonize_complete();

    while (!exiting) {
        unixctl_server_run(unixctl);
        vxoam_commands_run();
        vxoam_pd_station_run(controller.station, receive);
        vxoam_pd_collector_run(controller.collector, rate, time_usec());

        unixctl_server_wait(unixctl);
        vxoam_commands_wait();
        vxoam_pd_station_wait(controller.station);
        vxoam_pd_collector_wait(controller.collector);
        poll_block();
    }
    unixctl_server_destroy(unixctl);
    return EXIT_SUCCESS;
}
