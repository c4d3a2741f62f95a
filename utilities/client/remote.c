/* SPDX-License-Identifier: Apache-2.0 */

/* Turns the REMOTE that the user wrote into one that a daemon knows.
 *
 * A daemon knows addresses, tunnels and OVN chassis.  Host names are looked up
 * here, since a daemon must never wait for DNS. */

#include <config.h>

#include <sys/types.h>
#include <netinet/in.h>
#include <netdb.h>
#include <stdlib.h>

#include "packets.h"
#include "socket-util.h"
#include "svec.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/utilities/client/client.h"

/* Returns what the daemon knows of 'name', or NULL if it cannot be asked. */
static struct json *
resolve(const struct client *client, const char *name)
{
    return client_try(client, "vxoam/resolve", name);
}

static bool
resolves_with(const struct client *client, const char *name,
              const char *member)
{
    struct json *json = resolve(client, name);
    bool yes = vxoam_json_get(json, member, JSON_TRUE) != NULL;

    json_destroy(json);
    return yes;
}

/* Returns the address of the host 'name', or NULL.  Of several, it takes the
 * one that is a peer. */
static char *
look_up_host(const struct client *client, const char *name)
{
    const struct addrinfo hints = { .ai_socktype = SOCK_DGRAM };
    struct addrinfo *list;
    bool is_peer = false;
    char *best = NULL;

    if (getaddrinfo(name, NULL, &hints, &list)) {
        return NULL;
    }
    for (struct addrinfo *ai = list; ai && !is_peer; ai = ai->ai_next) {
        char text[INET6_ADDRSTRLEN];

        if (!getnameinfo(ai->ai_addr, ai->ai_addrlen, text, sizeof text, NULL,
                         0, NI_NUMERICHOST)) {
            is_peer = resolves_with(client, text, "peer");
            if (!best || is_peer) {
                free(best);
                best = xstrdup(text);
            }
        }
    }
    freeaddrinfo(list);
    return best;
}

/* Returns the address that 'name' stands for, or NULL to leave it as it is.
 * The name that a peer has reported comes before DNS, which often has only its
 * management address, and may be down along with the network. */
static char *
translate(const struct client *client, const char *name)
{
    struct json *json = resolve(client, name);
    const char *reported = vxoam_json_get_string(json, "reported_by");
    char *address = NULL;

    /* getaddrinfo() would take "10.1" or "100" for an address. */
    if (vxoam_json_get(json, "known", JSON_FALSE)
        && name[strspn(name, "0123456789.")]) {
        address = *reported ? xstrdup(reported) : look_up_host(client, name);
    }
    json_destroy(json);
    return address;
}

static bool
is_remote(const char *word)
{
    return word[0] != '-' && !strchr(word, '=');
}

/* Returns how well 'target' suits a command about 'remote', which may be
 * null. */
static int
rank_daemon(const char *target, const char *remote)
{
    const struct client client = { .target = target };
    struct json *json = resolve(&client, remote ? remote : "");
    int rank = (vxoam_json_get(json, "peer", JSON_TRUE)
                || *vxoam_json_get_string(json, "reported_by") ? 2
                : vxoam_json_get(json, "has_tunnels", JSON_TRUE) ? 1 : 0);

    json_destroy(json);
    return rank;
}

/* The agent and a patched switch may run side by side, each with tunnels of
 * its own.  Unless the user has chosen, takes the one that suits 'args'. */
void
client_choose_daemon(struct client *client, const struct svec *args)
{
    const char *remote = NULL;

    for (size_t i = args->n; i--;) {
        remote = is_remote(args->names[i]) ? args->names[i] : remote;
    }
    if (!client->has_target && !strcmp(client->target, CLIENT_AGENT)) {
        int rank = rank_daemon(CLIENT_AGENT, remote);

        if (rank < (remote ? 2 : 1)
            && rank_daemon(CLIENT_SWITCH, remote) > rank) {
            client->target = CLIENT_SWITCH;
        }
    }
}

/* Replaces the host names in 'args' by their addresses. */
void
client_resolve_remotes(const struct client *client, struct svec *args)
{
    /* With "from", the names are those of the controller's list. */
    for (size_t i = 0; i < args->n; i++) {
        if (!strncmp(args->names[i], "from=", strlen("from="))) {
            return;
        }
    }

    for (size_t i = 0; i < args->n; i++) {
        char *address = (is_remote(args->names[i])
                         ? translate(client, args->names[i]) : NULL);

        if (address) {
            free(args->names[i]);
            args->names[i] = address;
        }
    }
}
