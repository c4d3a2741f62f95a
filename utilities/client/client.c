/* SPDX-License-Identifier: Apache-2.0 */

/* How ovs-vxoam talks to a daemon. */

#include <config.h>

#include "vxoam/utilities/client/client.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon.h"
#include "dirs.h"
#include "jsonrpc.h"
#include "latch.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/shash.h"
#include "signals.h"
#include "svec.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/lib/base/json-util.h"

static struct latch interrupted;

void (*client_before_fatal)(void);

void
client_fatal(int error, const char *format, ...)
{
    va_list args;

    if (client_before_fatal) {
        client_before_fatal();
    }
    fflush(stdout);
    va_start(args, format);
    ovs_error_valist(error, format, args);
    va_end(args);
    exit(CLIENT_ERROR);
}

void
client_print_json(const struct json *json)
{
    char *s = json_to_string(json, JSSF_PRETTY | JSSF_SORT);

    puts(s);
    free(s);
}

bool
client_has_problems(const struct json *json)
{
    return vxoam_json_count(vxoam_json_get_array(json, "problems")) > 0;
}

/* Returns the daemon that does OAM for this host's tunnels. */
const char *
client_find_vtep(void)
{
    char *pidfile = xasprintf("%s/" CLIENT_AGENT ".pid", ovs_rundir());
    bool running = !access(pidfile, F_OK) && read_pidfile(pidfile) > 0;

    free(pidfile);
    return running ? CLIENT_AGENT : CLIENT_SWITCH;
}

/* Stores the name of the control socket of 'target' in '*name', for the caller
 * to free.  Returns 0, or an errno value if its pidfile names no process. */
int
client_find_socket(const char *target, char **name)
{
    char *pidfile;
    pid_t pid;

    if (target[0] == '/') {
        *name = xstrdup(target);
        return 0;
    }

    pidfile = xasprintf("%s/%s.pid", ovs_rundir(), target);
    pid = read_pidfile(pidfile);
    free(pidfile);
    if (pid <= 0) {
        return pid ? -pid : ESRCH;
    }
    *name = xasprintf("%s/%s.%ld.ctl", ovs_rundir(), target, (long int) pid);
    return 0;
}

static OVS_NO_RETURN void
refused(const struct json *error)
{
    char *text = (error->type == JSON_STRING ? xstrdup(json_string(error))
                  : json_to_string(error, 0));

    client_fatal(0, "%s", text);
}

static struct json *
transact(const struct client *client, struct jsonrpc *rpc, const char *command,
         int argc, char *argv[])
{
    struct json *result, *refusal;
    int error;

    error = unixctl_client_transact(rpc, command, argc, argv, &result,
                                    &refusal);
    if (error) {
        client_fatal(error, "lost the connection to %s", client->target);
    } else if (refusal) {
        refused(refusal);
    }
    return result;
}

/* Returns a connection on which replies are in JSON. */
static struct jsonrpc *
connect_to_target(const struct client *client)
{
    char *options[] = { "--format", "json" };
    struct jsonrpc *rpc;
    char *name;
    int error;

    error = client_find_socket(client->target, &name);
    if (error) {
        client_fatal(error, "cannot find %s by its pidfile \"%s/%s.pid\"",
                     client->target, ovs_rundir(), client->target);
    }

    error = unixctl_client_create(name, &rpc);
    if (error) {
        client_fatal(error, "cannot connect to \"%s\"", name);
    }
    free(name);

    json_destroy(transact(client, rpc, "set-options", ARRAY_SIZE(options),
                          options));
    return rpc;
}

/* Runs 'command' and returns its result. */
struct json *
client_call(const struct client *client, const char *command,
            const struct svec *args)
{
    struct jsonrpc *rpc = connect_to_target(client);
    struct json *result = transact(client, rpc, command, args->n, args->names);

    jsonrpc_close(rpc);
    return result;
}

/* Returns the result of 'command', which must be JSON even in text form, or
 * NULL if the daemon is absent or refuses. */
struct json *
client_try(const struct client *client, const char *command,
           const char *argument)
{
    struct json *result = NULL, *refusal = NULL, *json = NULL;
    char *argv[] = { CONST_CAST(char *, argument) };
    struct jsonrpc *rpc;
    char *name;

    if (client_find_socket(client->target, &name)) {
        return NULL;
    }
    if (!unixctl_client_create(name, &rpc)) {
        if (!unixctl_client_transact(rpc, command, 1, argv, &result, &refusal)
            && result && result->type == JSON_STRING) {
            json = json_from_string(json_string(result));
        }
        jsonrpc_close(rpc);
    }
    json_destroy(result);
    json_destroy(refusal);
    free(name);
    return json;
}

static void
on_signal(int signum OVS_UNUSED)
{
    latch_set(&interrupted);
}

/* The first signal stops the command.  A second one ends the program. */
static void
catch_signals(void)
{
    struct sigaction action = {
        .sa_handler = on_signal,
        .sa_flags = SA_RESETHAND | SA_RESTART,
    };

    latch_init(&interrupted);
    xsigaction(SIGINT, &action, NULL);
    xsigaction(SIGTERM, &action, NULL);
}

/* Has the command 'id' stop.  If it has just ended, so much the better. */
static void
stop(const struct client *client, char *id)
{
    struct jsonrpc *rpc = connect_to_target(client);
    struct json *result, *refusal;

    if (!unixctl_client_transact(rpc, "vxoam/stop", 1, &id, &result,
                                 &refusal)) {
        json_destroy(result);
        json_destroy(refusal);
    }
    jsonrpc_close(rpc);
}

/* Waits for news of the command 'id', and returns it. */
static struct json *
next_news(const struct client *client, struct jsonrpc *rpc, char *id,
          const struct client_follower *follower)
{
    struct json *params = json_array_create_1(json_string_create(id));
    struct jsonrpc_msg *reply = NULL;
    struct json *news;
    int error;

    error = jsonrpc_send(rpc, jsonrpc_create_request("vxoam/follow", params,
                                                     NULL));
    while (!error && !reply) {
        if (latch_poll(&interrupted)
            || (follower && follower->poll && follower->poll(follower->aux))) {
            stop(client, id);
        }

        jsonrpc_run(rpc);
        error = jsonrpc_recv(rpc, &reply);
        if (error == EAGAIN) {
            error = 0;
            jsonrpc_wait(rpc);
            jsonrpc_recv_wait(rpc);
            latch_wait(&interrupted);
            poll_block();
        }
    }

    if (error) {
        client_fatal(error, "lost the connection to %s", client->target);
    } else if (reply->error) {
        refused(reply->error);
    }
    news = json_nullable_clone(reply->result);
    jsonrpc_msg_destroy(reply);
    return news;
}

/* Starts 'command' on 'rpc', and returns the ID by which to follow it. */
static char *
start(const struct client *client, struct jsonrpc *rpc, const char *command,
      const struct svec *args_)
{
    const struct json *number;
    struct json *reply;
    struct svec args;
    char *id;

    svec_clone(&args, args_);
    svec_add(&args, "follow=true");
    reply = transact(client, rpc, command, args.n, args.names);
    svec_destroy(&args);

    number = vxoam_json_get(reply, "id", JSON_INTEGER);
    if (!number) {
        client_fatal(0, "%s cannot be followed", command);
    }
    id = json_to_string(number, 0);
    json_destroy(reply);
    return id;
}

/* Runs the long-running 'command', and keeps 'follower' informed, unless that
 * is null.  Returns its result, and stores that in words in '*text'.  SIGINT
 * or SIGTERM brings the result so far. */
struct json *
client_follow_with(const struct client *client, const char *command,
                   const struct svec *args,
                   const struct client_follower *follower, char **text)
{
    struct jsonrpc *rpc = connect_to_target(client);
    struct json *result = NULL;
    char *id;

    catch_signals();
    id = start(client, rpc, command, args);

    while (!result) {
        struct json *news = next_news(client, rpc, id, follower);

        if (follower) {
            follower->progress(follower->aux,
                               vxoam_json_get_string(news, "progress"));
        }
        result = json_nullable_clone(vxoam_json_get(news, "result",
                                                    JSON_OBJECT));
        if (result) {
            *text = xstrdup(vxoam_json_get_string(news, "text"));
        }
        json_destroy(news);
    }
    free(id);
    jsonrpc_close(rpc);
    return result;
}

static void
write_progress(void *file, const char *progress)
{
    if (fputs(progress, file) < 0 || fflush(file)) {
        client_fatal(errno, "write failed");
    }
}

/* As client_follow_with(), but writes the progress to 'progress', unless that
 * is null. */
struct json *
client_follow(const struct client *client, const char *command,
              const struct svec *args, FILE *progress, char **text)
{
    const struct client_follower follower = {
        .progress = write_progress,
        .aux = progress,
    };

    return client_follow_with(client, command, args,
                              progress ? &follower : NULL, text);
}
