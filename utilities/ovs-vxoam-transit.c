/* SPDX-License-Identifier: Apache-2.0 */

/* Makes a Linux router take part in overlay OAM. */

#include <config.h>

#include <getopt.h>
#include <limits.h>
#include <stdlib.h>

#include "command-line.h"
#include "daemon.h"
#include "dirs.h"
#include "fatal-signal.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/io/daemon-commands.h"
#include "vxoam/lib/counter.h"
#include "vxoam/lib/limiter.h"
#include "vxoam/lib/value.h"
#include "vxoam/utilities/transit-filter.h"
#include "vxoam/utilities/transit-socket.h"
#include "vxoam/utilities/transit.h"

VXOAM_COUNTER_DEFINE(transit_ignored,
                     "OAM packets that no protocol here has a use for");

static const struct transit_protocol *const protocols[] = {
    &transit_pd,
    &transit_echo,
};

static struct vxoam_prefixes allowed;
static uint32_t rate = 1000;
static const char *unixctl_path;

bool
transit_is_allowed(const struct in6_addr *addr)
{
    return vxoam_prefixes_contain(&allowed, addr);
}

unsigned int
transit_rate(void)
{
    return rate;
}

/* Returns true if 'limiter' has room for one more message on behalf of
 * 'addr'. */
bool
transit_admit(struct vxoam_limiter *limiter, const struct in6_addr *addr)
{
    return vxoam_limiter_admit(limiter, vxoam_addr_hash(addr, 0), rate,
                               time_msec());
}

static char *
parse_allow(const char *s)
{
    return vxoam_parse_prefixes(s, &allowed);
}

static char *
parse_rate(const char *s)
{
    return vxoam_parse_uint(s, 1, VXOAM_LIMITER_MAX_RATE, &rate);
}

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

static char *
parse_unixctl(const char *s)
{
    unixctl_path = s;
    return NULL;
}

static const struct transit_option common_options[] = {
    { "allow", "PREFIX", "answer these sources (required)", parse_allow },
    { "rate", "N", "messages a second (default: 1000)", parse_rate },
    { "vxlan-port", "PORT", "take PORT for VXLAN too", parse_vxlan_port },
    { "geneve-port", "PORT", "take PORT for Geneve too", parse_geneve_port },
    { "unixctl", "SOCKET", "override the control socket", parse_unixctl },
    { NULL, NULL, NULL, NULL },
};

/* Returns the 'index'th option, counting ours and then each protocol's, or
 * NULL if there are fewer. */
static const struct transit_option *
get_option(size_t index)
{
    for (size_t i = 0; i <= ARRAY_SIZE(protocols); i++) {
        const struct transit_option *o;

        for (o = i ? protocols[i - 1]->options : common_options;
             o && o->name; o++) {
            if (!index--) {
                return o;
            }
        }
    }
    return NULL;
}

static OVS_NO_RETURN void
usage(void)
{
    const struct transit_option *o;

    printf("%s: overlay OAM on a Linux router\n"
           "usage: %s --allow=PREFIX [OPTIONS]\n"
           "\nOptions:\n", program_name, program_name);
    for (size_t i = 0; (o = get_option(i)); i++) {
        printf("  --%s=%-*s %s\n", o->name, 20 - (int) strlen(o->name),
               o->argument, o->summary);
    }
    daemon_usage();
    vlog_usage();
    printf("\nOther options:\n"
           "  -h, --help              display this help message\n"
           "  -V, --version           display version information\n");
    exit(EXIT_SUCCESS);
}

enum {
    OPT_BEFORE = UCHAR_MAX + 1,
    DAEMON_OPTION_ENUMS,
    VLOG_OPTION_ENUMS,
    OPT_OURS,                   /* Plus the index for get_option(). */
};

static struct option *
make_long_options(void)
{
    static const struct option standard[] = {
        { "help", no_argument, NULL, 'h' },
        { "version", no_argument, NULL, 'V' },
        DAEMON_LONG_OPTIONS,
        VLOG_LONG_OPTIONS,
        { NULL, 0, NULL, 0 },
    };
    struct option *options;
    size_t n = 0;

    while (get_option(n)) {
        n++;
    }
    options = xmalloc(n * sizeof *options + sizeof standard);
    for (size_t i = 0; i < n; i++) {
        options[i] = (struct option) {
            get_option(i)->name, required_argument, NULL, OPT_OURS + i,
        };
    }
    memcpy(&options[n], standard, sizeof standard);
    return options;
}

static void
parse_option(const struct transit_option *o, const char *argument)
{
    char *error = o->parse(argument);

    if (error) {
        ovs_fatal(0, "--%s=%s: %s", o->name, argument, error);
    }
}

static void
parse_options(int argc, char *argv[])
{
    /* Static, so that they are still reachable if an option is fatal. */
    static struct option *long_options;
    static char *short_options;
    int c;

    long_options = make_long_options();
    short_options = ovs_cmdl_long_options_to_short_options(long_options);
    while ((c = getopt_long(argc, argv, short_options, long_options,
                            NULL)) != -1) {
        switch (c) {
        case 'h':
            usage();

        case 'V':
            ovs_print_version(0, 0);
            exit(EXIT_SUCCESS);

        DAEMON_OPTION_HANDLERS
        VLOG_OPTION_HANDLERS

        case '?':
            exit(EXIT_FAILURE);

        default:
            parse_option(get_option(c - OPT_OURS), optarg);
            break;
        }
    }
    free(short_options);
    free(long_options);

    if (optind < argc) {
        ovs_fatal(0, "%s: unexpected argument (use --help for help)",
                  argv[optind]);
    } else if (!allowed.n) {
        ovs_fatal(0, "--allow is required: give the prefixes of the VTEPs to "
                  "answer (use --help for help)");
    }
}

static void
receive(const struct transit_packet *packet)
{
    for (size_t i = 0; i < ARRAY_SIZE(protocols); i++) {
        if (protocols[i]->receive(packet)) {
            return;
        }
    }
    VXOAM_COUNT(transit_ignored);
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

    ovs_cmdl_proctitle_init(argc, argv);
    set_program_name(argv[0]);
    parse_options(argc, argv);
    fatal_ignore_sigpipe();

    /* The sockets need a privilege that --user then gives up. */
    transit_sockets_open();
    daemonize_start(false, false);
    if (unixctl_server_create(unixctl_path, &unixctl)) {
        exit(EXIT_FAILURE);
    }
    vxoam_daemon_commands_init(&exiting);
    CALL_PROTOCOLS(init);
    daemonize_complete();

    while (!exiting) {
        transit_sockets_run(receive);
        CALL_PROTOCOLS(run);
        unixctl_server_run(unixctl);

        transit_sockets_wait();
        CALL_PROTOCOLS(wait);
        unixctl_server_wait(unixctl);
        poll_block();
    }
    unixctl_server_destroy(unixctl);
    return EXIT_SUCCESS;
}
