/* SPDX-License-Identifier: Apache-2.0 */

/* The operator's client. */

#include <config.h>

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fatal-signal.h"
#include "openvswitch/vlog.h"
#include "svec.h"
#include "util.h"
#include "vxoam/utilities/client/client.h"

static const struct client_command *const commands[] = {
    &client_check,
    &client_mtu,
    &client_watch,
    &client_ping,
    &client_trace,
    &client_paths,
    &client_track,
    &client_mesh,
    &client_show,
    &client_health,
    &client_metrics,
    &client_exporter,
    &client_reload,
};

static OVS_NO_RETURN void
usage(void)
{
    printf("%s: overlay OAM for Open vSwitch\n"
           "usage: %s [OPTIONS] COMMAND [ARG...]\n"
           "\nCommands:\n", program_name, program_name);
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        printf("  %s%s%s\n      %s\n", commands[i]->name,
               *commands[i]->arguments ? " " : "", commands[i]->arguments,
               commands[i]->summary);
    }
    printf("\n" CLIENT_REMOTE_HELP
           "Start with \"check\".  \"COMMAND --help\" lists a command's "
           "arguments.\n"
           "\nOptions:\n"
           "  --json                  print the result as JSON\n"
           "  -t, --target=TARGET     daemon or control socket to talk to\n"
           "                          (default: ovs-vxoam-agent if it is "
           "running,\n"
           "                          otherwise ovs-vswitchd)\n"
           "  -h, --help              display this help message, or a "
           "command's\n"
           "  -V, --version           display version information\n");
    exit(CLIENT_SUCCESS);
}

static bool
is_option(const char *word, const char *short_name, const char *long_name)
{
    return !strcmp(word, short_name) || !strcmp(word, long_name);
}

/* Takes the program's own options from wherever they stand in 'argv', and adds
 * the other words to 'words'.  A command may have options that we do not know
 * of, which rules out getopt_long().  Returns true for "--help". */
static bool
parse_options(char *argv[], struct client *client, struct svec *words)
{
    static const char target[] = "--target=";
    bool help = false;

    for (char **p = argv + 1; *p; p++) {
        if (is_option(*p, "-h", "--help")
            || (!words->n && !strcmp(*p, "help"))) {
            help = true;
        } else if (is_option(*p, "-V", "--version")) {
            ovs_print_version(0, 0);
            exit(CLIENT_SUCCESS);
        } else if (!strcmp(*p, "--json")) {
            client->json = true;
        } else if (!strncmp(*p, target, strlen(target))) {
            client->target = *p + strlen(target);
            client->has_target = true;
        } else if (is_option(*p, "-t", "--target")) {
            if (!p[1]) {
                client_fatal(0, "%s: needs an argument", *p);
            }
            client->target = *++p;
            client->has_target = true;
        } else {
            svec_add(words, *p);
        }
    }
    return help;
}

static const struct client_command *
find_command(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        if (!strcmp(commands[i]->name, name)) {
            return commands[i];
        }
    }
    client_fatal(0, "%s: unknown %s (use --help for help)", name,
                 name[0] == '-' ? "option" : "command");
}

int
main(int argc OVS_UNUSED, char *argv[])
{
    static struct svec words = SVEC_EMPTY_INITIALIZER;
    static struct svec args = SVEC_EMPTY_INITIALIZER;
    struct client client = { .target = client_find_vtep() };
    const struct client_command *command;
    int status;
    bool help;

    set_program_name(argv[0]);
    fatal_ignore_sigpipe();

    /* Every failure gets a message of our own. */
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);

    help = parse_options(argv, &client, &words);
    if (!words.n && help) {
        usage();
    } else if (!words.n) {
        client_fatal(0, "missing command (use --help for help)");
    }
    command = find_command(words.names[0]);
    if (help) {
        client_print_help(command);
        return CLIENT_SUCCESS;
    }

    client_parse_arguments(command, &words.names[1], words.n - 1, &args);
    if (command->takes_remotes || command == &client_show
        || command == &client_metrics) {
        client_choose_daemon(&client, &args);
    }
    if (command->takes_remotes) {
        client_resolve_remotes(&client, &args);
    }

    status = command->run(&client, &args);
    if (fflush(stdout)) {
        client_fatal(errno, "write failed");
    }
    return status;
}
