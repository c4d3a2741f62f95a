/* SPDX-License-Identifier: Apache-2.0 */

/* Runs the OAM module on the provider in memory.h, in simulated time.  Each
 * argument is a step:
 *
 *     vxoam-KEY=VALUE      Sets a key.
 *     spine N mtu BYTES    Makes a spine narrow, or with 0, dead.
 *     wait SECONDS
 *     datapath             Prints the MTU and the spines that tenants get.
 *     vxoam/COMMAND ...    Prints the reply to a control command. */

#include <config.h>

#include <errno.h>

#include "jsonrpc.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/vlog.h"
#include "ovs-rcu.h"
#include "svec.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/oam/oam.h"
#include "vxoam/tests/oam/memory.h"

#define SOCKET "test-oam.ctl"

static struct unixctl_server *server;

/* Runs the main loop for one millisecond. */
static void
tick(void)
{
    unixctl_server_run(server);
    vxoam_oam_run();
    ovsrcu_quiesce();
    timeval_warp(1);
}

static void
call(const char *command)
{
    struct json *params = json_array_create_empty();
    struct svec words = SVEC_EMPTY_INITIALIZER;
    struct jsonrpc_msg *reply;
    struct jsonrpc *rpc;
    int error;

    svec_parse_words(&words, command);
    for (size_t i = 1; i < words.n; i++) {
        json_array_add(params, json_string_create(words.names[i]));
    }

    ovs_assert(!unixctl_client_create(SOCKET, &rpc));
    error = jsonrpc_send(rpc, jsonrpc_create_request(words.names[0], params,
                                                     NULL));
    ovs_assert(!error);
    do {
        tick();
        error = jsonrpc_recv(rpc, &reply);
    } while (error == EAGAIN);
    ovs_assert(!error);

    fputs(json_string(reply->error ? reply->error : reply->result), stdout);
    jsonrpc_msg_destroy(reply);
    jsonrpc_close(rpc);
    svec_destroy(&words);
}

static void
step(const char *s)
{
    char key[64], value[64];
    unsigned int n, mtu;

    if (!strncmp(s, "vxoam/", strlen("vxoam/"))) {
        call(s);
    } else if (ovs_scan(s, "%63[^=]=%63s", key, value)) {
        memory_set_key(key, value);
        tick();
    } else if (ovs_scan(s, "spine %u mtu %u", &n, &mtu)
               && n >= 1 && n <= MEMORY_N_SPINES) {
        memory_spine_mtus[n - 1] = mtu;
    } else if (ovs_scan(s, "wait %u", &n)) {
        for (unsigned int ms = 0; ms < n * 1000; ms++) {
            tick();
        }
    } else if (!strcmp(s, "datapath")) {
        struct ds ds = DS_EMPTY_INITIALIZER;

        memory_format_datapath(&ds);
        fputs(ds_cstr(&ds), stdout);
        ds_destroy(&ds);
    } else {
        ovs_fatal(0, "%s: unknown step", s);
    }
}

int
main(int argc, char *argv[])
{
    set_program_name(argv[0]);
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    time_msec();                /* Starts the clock, so that it can stop. */
    timeval_stop();

    ovs_assert(!unixctl_server_create(SOCKET, &server));
    vxoam_oam_init(&memory_provider);
    tick();
    for (int i = 1; i < argc; i++) {
        step(argv[i]);
    }
    unixctl_server_destroy(server);
    return 0;
}
