/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/io/daemon-options.h"

#include <getopt.h>
#include <limits.h>
#include <stdlib.h>

#include "command-line.h"
#include "daemon.h"
#include "fatal-signal.h"
#include "openvswitch/vlog.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/io/daemon-commands.h"

enum {
    OPT_UNIXCTL = UCHAR_MAX + 1,
    DAEMON_OPTION_ENUMS,
    VLOG_OPTION_ENUMS,
    OPT_OURS,                   /* Plus the index for get_option(). */
};

static const char *unixctl_path;

/* Returns the 'index'th option, counting through all the tables, or NULL if
 * there are fewer. */
static const struct vxoam_daemon_option *
get_option(const struct vxoam_daemon_options *options, size_t index)
{
    for (size_t i = 0; i < options->n_tables; i++) {
        const struct vxoam_daemon_option *o;

        for (o = options->tables[i]; o && o->name; o++) {
            if (!index--) {
                return o;
            }
        }
    }
    return NULL;
}

static OVS_NO_RETURN void
usage(const struct vxoam_daemon_options *options)
{
    const struct vxoam_daemon_option *o;

    printf("%s: %s\nusage: %s %s\n\nOptions:\n",
           program_name, options->purpose, program_name, options->synopsis);
    for (size_t i = 0; (o = get_option(options, i)); i++) {
        printf("  --%s=%-*s %s\n", o->name, 20 - (int) strlen(o->name),
               o->argument, o->summary);
    }
    daemon_usage();
    vlog_usage();
    printf("\nOther options:\n"
           "  --unixctl=SOCKET        override the control socket\n"
           "  -h, --help              display this help message\n"
           "  -V, --version           display version information\n");
    exit(EXIT_SUCCESS);
}

static struct option *
make_long_options(const struct vxoam_daemon_options *options)
{
    static const struct option standard[] = {
        { "unixctl", required_argument, NULL, OPT_UNIXCTL },
        { "help", no_argument, NULL, 'h' },
        { "version", no_argument, NULL, 'V' },
        DAEMON_LONG_OPTIONS,
        VLOG_LONG_OPTIONS,
        { NULL, 0, NULL, 0 },
    };
    struct option *all;
    size_t n = 0;

    while (get_option(options, n)) {
        n++;
    }
    all = xmalloc(n * sizeof *all + sizeof standard);
    for (size_t i = 0; i < n; i++) {
        all[i] = (struct option) {
            get_option(options, i)->name, required_argument, NULL,
            OPT_OURS + i,
        };
    }
    memcpy(&all[n], standard, sizeof standard);
    return all;
}

static void
parse_option(const struct vxoam_daemon_option *o, const char *argument)
{
    char *error = o->parse(argument);

    if (error) {
        ovs_fatal(0, "--%s=%s: %s", o->name, argument, error);
    }
}

/* Does what the main() of a daemon starts with.  Exits on a bad option. */
void
vxoam_daemon_parse_options(const struct vxoam_daemon_options *options,
                           int argc, char *argv[])
{
    /* Static, so that they are still reachable if an option is fatal. */
    static struct option *long_options;
    static char *short_options;
    int c;

    ovs_cmdl_proctitle_init(argc, argv);
    set_program_name(argv[0]);
    fatal_ignore_sigpipe();

    long_options = make_long_options(options);
    short_options = ovs_cmdl_long_options_to_short_options(long_options);
    while ((c = getopt_long(argc, argv, short_options, long_options,
                            NULL)) != -1) {
        switch (c) {
        case OPT_UNIXCTL:
            unixctl_path = optarg;
            break;

        case 'h':
            usage(options);

        case 'V':
            ovs_print_version(0, 0);
            exit(EXIT_SUCCESS);

        DAEMON_OPTION_HANDLERS
        VLOG_OPTION_HANDLERS

        case '?':
            exit(EXIT_FAILURE);

        default:
            parse_option(get_option(options, c - OPT_OURS), optarg);
            break;
        }
    }
    free(short_options);
    free(long_options);

    if (optind < argc) {
        ovs_fatal(0, "%s: unexpected argument (use --help for help)",
                  argv[optind]);
    }
}

/* Opens the control socket that the options name, or exits.  The "exit"
 * command will set '*exiting'. */
struct unixctl_server *
vxoam_daemon_open_unixctl(bool *exiting)
{
    struct unixctl_server *unixctl;

    if (unixctl_server_create(unixctl_path, &unixctl)) {
        exit(EXIT_FAILURE);
    }
    vxoam_daemon_commands_init(exiting);
    return unixctl;
}

/* Replaces '*name' by the file name 's', made absolute, since the daemon may
 * leave its working directory before it reads the file.  Returns NULL or a
 * message for the caller to free. */
char *
vxoam_daemon_parse_file(const char *s, char **name)
{
    free(*name);
    *name = abs_file_name(NULL, s);
    return *name && s[0] ? NULL : xstrdup("expected a file name");
}
