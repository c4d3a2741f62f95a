/* SPDX-License-Identifier: Apache-2.0 */

/* The arguments of each command: their help, and other ways to write them. */

#include <config.h>

#include <stdlib.h>
#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "svec.h"
#include "util.h"
#include "vxoam/lib/check/text.h"
#include "vxoam/utilities/client/client.h"

struct argument {
    const char *name;
    const char *value;
    const char *commands;       /* That take it, apart by spaces. */
    const char *help;
};

static const struct argument arguments[] = {
    { "flow", "FLOW", "track",
      "the tenant's flow to follow, as ovs-ofctl writes it; required" },
    { "vni", "N", "check",
      "the VNI to ask about; default: those of the tunnels" },
    { "vni", "N", "ping trace",
      "the VNI to send on and to ask about; default: the tunnel's" },
    { "vni", "N", "mtu watch paths track mesh",
      "the VNI to send on; default: the tunnel's" },
    { "mac", "MAC", "ping trace",
      "ask whether this MAC is behind one of the peer's access ports" },
    { "ip", "PREFIX", "ping trace",
      "ask whether the peer routes this address or prefix to a tenant" },
    { "tenant-mtu", "BYTES", "check",
      "the tenants' MTU; a path that carries that much is no problem" },
    { "count", "N", "check",
      "probes from each source port; default 24, fewer with many peers" },
    { "count", "N", "watch",
      "stop after N rounds; default: never on a terminal, otherwise 10" },
    { "count", "N", "ping",
      "stop after N requests; default: when interrupted" },
    { "count", "N", "paths track mesh",
      "probes from each source port; default 1; 30 finds a lossy link" },
    { "interval", "TIME", "watch", "between rounds; default 1s" },
    { "interval", "TIME", "ping", "between requests; default 1s" },
    { "timeout", "TIME", "check mtu watch ping trace",
      "how long to wait for each reply; default 1s" },
    { "timeout", "TIME", "paths track mesh",
      "the least wait for answers before trying again; default 250ms" },
    { "time-limit", "SECONDS", "paths track mesh",
      "give up on a pair of VTEPs after this long; default 300s" },
    { "ports", "N", "check mtu watch",
      "how many source ports to try, each a sample of the paths; default 32, "
      "at most 256" },
    { "rate", "N", "check",
      "probes a second, to all peers together; default 3000" },
    { "size", "BYTES", "ping trace paths track mesh",
      "pad each probe to this outer IP length" },
    { "pad-reply", "BOOL", "ping",
      "false tests only the way out with that size; default true" },
    { "sport", "N", "ping trace",
      "the outer source port, which picks the path; default: a random one" },
    { "sport", "N", "paths mesh", "the first source port; default 49152" },
    { "flow", "FLOW", "ping trace",
      "take the path of this tenant flow, as ovs-ofctl writes it" },
    { "flow", "FLOW", "paths", "also mark the path of this tenant flow" },
    { "mode", "inband|udp", "ping trace",
      "send inside the tunnel, or as plain UDP; default inband" },
    { "label", "N", "ping trace", "the outer IPv6 flow label; default 0" },
    { "tos", "N", "ping trace",
      "the TOS byte of requests; default: the tunnel's" },
    { "reply-tos", "N", "ping trace", "the TOS byte of replies; default 0" },
    { "max-ttl", "N", "trace", "the last hop to try; default 30" },
    { "multipath", "BOOL", "trace", "true follows every equal-cost branch" },
    { "mask", "ports|labels", "trace",
      "what multipath varies: source ports or IPv6 flow labels" },
    { "confidence", "PERCENT", "paths mesh",
      "how sure to be that no path was missed; default 99" },
    { "max-ports", "N", "paths mesh",
      "give up after this many source ports; default 4096" },
    { "from", "VTEP", "paths track mesh",
      "have ovs-vxoam-controller probe from this VTEP" },
    { "peers", "N", "mesh",
      "each VTEP probes N others; default: all, or a sample above 64 VTEPs" },
    { "seed", "N", "mesh", "repeat the sample of an earlier run" },
    { "listen", "[ADDR:]PORT", "exporter",
      "where to serve /metrics; default 127.0.0.1:9789" },
    { "peers", "N", "metrics exporter",
      "the most peers to give series of their own; default 250" },
    { "links", "N", "metrics exporter",
      "the most suspect links to export; default 32" },
    { "output", "FILE", "metrics", "replace FILE instead of printing" },
    { "timeout", "TIME", "exporter",
      "how long a scrape waits for the daemon; default 4s" },
};

/* The options of ping(8).  Its times are in seconds. */
static const struct {
    char letter;
    const char *name;
    const char *unit;           /* Of a number that has none. */
} short_options[] = {
    { 'c', "count", "" },
    { 'i', "interval", "s" },
    { 's', "size", "" },
    { 'W', "timeout", "s" },
};

static bool
belongs_to(const struct argument *argument, const char *command)
{
    size_t n;

    for (const char *p = argument->commands; *p; p += n + (p[n] == ' ')) {
        n = strcspn(p, " ");
        if (n == strlen(command) && !strncmp(p, command, n)) {
            return true;
        }
    }
    return false;
}

static const struct argument *
find_argument(const char *command, const char *name, size_t length)
{
    for (size_t i = 0; i < ARRAY_SIZE(arguments); i++) {
        if (belongs_to(&arguments[i], command)
            && strlen(arguments[i].name) == length
            && !strncmp(arguments[i].name, name, length)) {
            return &arguments[i];
        }
    }
    return NULL;
}

void
client_print_help(const struct client_command *command)
{
    struct ds ds = DS_EMPTY_INITIALIZER;
    bool has_time = false, has_any = false;

    ds_put_format(&ds, "usage: %s %s%s%s\n\n", program_name, command->name,
                  *command->arguments ? " " : "", command->arguments);
    vxoam_put_wrapped(&ds, "", "", command->summary);

    for (size_t i = 0; i < ARRAY_SIZE(arguments); i++) {
        const struct argument *a = &arguments[i];

        if (belongs_to(a, command->name)) {
            char *form = xasprintf("%s=%s", a->name, a->value);
            char *first = xasprintf("  %-20s ", form);

            ds_put_cstr(&ds, has_any ? "" : "\nArguments:\n");
            vxoam_put_wrapped(&ds, first, "                       ", a->help);
            has_time |= !strcmp(a->value, "TIME");
            has_any = true;
            free(first);
            free(form);
        }
    }

    if (has_any) {
        ds_put_cstr(&ds, "\nEach may also be written as --KEY=VALUE or "
                    "--KEY VALUE.\n");
    }
    for (size_t i = 0; i < ARRAY_SIZE(short_options); i++) {
        const char *name = short_options[i].name;
        bool is_time = *short_options[i].unit;

        if (find_argument(command->name, name, strlen(name))) {
            ds_put_format(&ds, "-%c N is %s=N%s.\n", short_options[i].letter,
                          name, is_time ? ", in seconds" : "");
        }
    }
    if (has_time) {
        ds_put_cstr(&ds, "A TIME is like 250ms, 1.5s or 2m.  A bare number is "
                    "in milliseconds.\n");
    }
    if (command->takes_remotes) {
        ds_put_cstr(&ds, CLIENT_REMOTE_HELP);
    }
    fputs(ds_cstr(&ds), stdout);
    ds_destroy(&ds);
}

/* If 'word' is an option for one of the arguments of 'command', returns that
 * argument, and stores the value if 'word' has it too. */
static const struct argument *
parse_option(const char *command, const char *word, const char **value,
             const char **unit)
{
    *unit = "";
    if (!strncmp(word, "--", 2)) {
        size_t length = strcspn(word + 2, "=");

        *value = word[2 + length] ? &word[3 + length] : NULL;
        return find_argument(command, word + 2, length);
    }

    for (size_t i = 0; i < ARRAY_SIZE(short_options); i++) {
        const char *name = short_options[i].name;

        if (word[0] == '-' && word[1] == short_options[i].letter) {
            *value = word[2] ? &word[2] : NULL;
            *unit = short_options[i].unit;
            return find_argument(command, name, strlen(name));
        }
    }
    return NULL;
}

/* Stores 'words' in 'args' as a daemon takes them: first the remotes, then the
 * rest, with options such as "-c 3" turned into KEY=VALUE. */
void
client_parse_arguments(const struct client_command *command, char *words[],
                       size_t n, struct svec *args)
{
    /* Static, so that it is no leak if client_fatal() ends the program. */
    static struct svec rest = SVEC_EMPTY_INITIALIZER;

    for (size_t i = 0; i < n; i++) {
        const char *word = words[i], *value, *unit;
        const struct argument *argument;

        argument = parse_option(command->name, word, &value, &unit);
        if (argument) {
            if (!value && ++i == n) {
                client_fatal(0, "%s: needs an argument", word);
            }
            value = value ? value : words[i];
            svec_add_nocopy(&rest, xasprintf(
                                "%s=%s%s", argument->name, value,
                                value[strspn(value, "0123456789.")] ? ""
                                : unit));
        } else if (word[0] != '-') {
            svec_add(strchr(word, '=') ? &rest : args, word);
        } else if (strstr(command->arguments, word) && word[1] == '-'
                   && !strchr(word, '=')) {
            svec_add(&rest, word);
        } else {
            client_fatal(0, "%s: not an option of %s (use \"%s %s --help\" "
                         "for help)", word, command->name, program_name,
                         command->name);
        }
    }

    if (args->n < command->min_args) {
        client_fatal(0, "usage: %s %s %s", program_name, command->name,
                     command->arguments);
    }
    svec_append(args, &rest);
}
