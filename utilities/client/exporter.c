/* SPDX-License-Identifier: Apache-2.0 */

/* "ovs-vxoam exporter", which serves "vxoam/metrics" over HTTP.
 *
 * A scrape is suspended while the daemon is asked, so nothing ever blocks.
 * Scrapes that overlap share one question, so a flood of them costs the daemon
 * little.  Each question finds the daemon anew, which survives its restart. */

#include <config.h>

#include <sys/types.h>
#include <netinet/in.h>
#include <errno.h>
#include <microhttpd.h>
#include <unistd.h>

#include "jsonrpc.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "packets.h"
#include "socket-util.h"
#include "stream.h"
#include "timeval.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/base/metrics.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/utilities/client/client.h"

#define DEFAULT_PORT 9789
#define MAX_CONNECTIONS 64
#define MAX_CONNECTIONS_PER_HOST 16
#define IDLE_SECONDS 10

/* A request for /metrics. */
struct scrape {
    struct MHD_Connection *connection;
    char *text;                 /* Null until the daemon has had its say. */
};

struct exporter {
    const struct client *client;
    struct svec arguments;      /* For "vxoam/metrics". */
    uint32_t timeout;           /* In milliseconds. */

    struct scrape *waiting[MAX_CONNECTIONS];
    size_t n_waiting;

    /* The question in progress. */
    struct jsonrpc *rpc;        /* Or NULL. */
    struct json *id;
    long long int deadline;

    int last_error;
};

static enum MHD_Result
respond(struct MHD_Connection *connection, unsigned int status,
        const char *text)
{
    struct MHD_Response *response;
    enum MHD_Result result;

    response = MHD_create_response_from_buffer(strlen(text),
                                               CONST_CAST(char *, text),
                                               MHD_RESPMEM_MUST_COPY);
    if (!response) {
        return MHD_NO;
    }
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
                            "text/plain; version=0.0.4; charset=utf-8");
    if (status == MHD_HTTP_METHOD_NOT_ALLOWED) {
        MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
    }
    result = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result
request_cb(void *exporter_, struct MHD_Connection *connection, const char *url,
           const char *method, const char *version OVS_UNUSED,
           const char *body OVS_UNUSED, size_t *body_size, void **scrapep)
{
    struct exporter *exporter = exporter_;
    struct scrape *scrape = *scrapep;

    if (strcmp(method, "GET") && strcmp(method, "HEAD")) {
        return respond(connection, MHD_HTTP_METHOD_NOT_ALLOWED,
                       "Only GET and HEAD are allowed.\n");
    } else if (strcmp(url, "/metrics")) {
        return respond(connection,
                       strcmp(url, "/") ? MHD_HTTP_NOT_FOUND : MHD_HTTP_OK,
                       "The metrics of vxoam are at /metrics.\n");
    } else if (!scrape) {
        /* The first call has only the headers. */
        *scrapep = scrape = xzalloc(sizeof *scrape);
        scrape->connection = connection;
        return MHD_YES;
    } else if (scrape->text) {
        return respond(connection, MHD_HTTP_OK, scrape->text);
    } else if (*body_size || exporter->n_waiting == MAX_CONNECTIONS) {
        return MHD_NO;
    }

    exporter->waiting[exporter->n_waiting++] = scrape;
    MHD_suspend_connection(connection);
    return MHD_YES;
}

static void
completed_cb(void *aux OVS_UNUSED,
             struct MHD_Connection *connection OVS_UNUSED, void **scrapep,
             enum MHD_RequestTerminationCode code OVS_UNUSED)
{
    struct scrape *scrape = *scrapep;

    if (scrape) {
        free(scrape->text);
        free(scrape);
        *scrapep = NULL;
    }
}

/* Starts to ask the daemon.  Returns 0 or an errno value. */
static int
ask(struct exporter *exporter)
{
    const struct client *client = exporter->client;
    struct json *params;
    struct stream *stream;
    char *path, *name;
    int error;

    error = client_find_socket(client->has_target ? client->target
                               : client_find_vtep(), &path);
    if (error) {
        return error;
    }
    name = xasprintf("unix:%s", path);
    error = stream_open(name, &stream, DSCP_DEFAULT);
    free(name);
    free(path);
    if (error) {
        return error;
    }

    exporter->rpc = jsonrpc_open(stream);
    exporter->deadline = time_msec() + exporter->timeout;

    params = json_array_create_2(json_string_create("--format"),
                                 json_string_create("json"));
    jsonrpc_send(exporter->rpc,
                 jsonrpc_create_request("set-options", params, NULL));

    params = json_array_create_empty();
    for (size_t i = 0; i < exporter->arguments.n; i++) {
        json_array_add(params,
                       json_string_create(exporter->arguments.names[i]));
    }
    return jsonrpc_send(exporter->rpc,
                        jsonrpc_create_request("vxoam/metrics", params,
                                               &exporter->id));
}

/* Returns 0 with the daemon's answer in '*metrics', or an errno value, which
 * is EAGAIN while it may yet come. */
static int
listen_to_daemon(struct exporter *exporter, struct json **metrics)
{
    struct jsonrpc_msg *reply;
    int error;

    jsonrpc_run(exporter->rpc);
    while (!(error = jsonrpc_recv(exporter->rpc, &reply))) {
        bool is_last = reply->id && json_equal(reply->id, exporter->id);

        if (is_last && reply->result && reply->result->type == JSON_OBJECT) {
            *metrics = json_clone(reply->result);
        }
        jsonrpc_msg_destroy(reply);
        if (is_last) {
            return *metrics ? 0 : EPROTO;
        }
    }
    return (error == EAGAIN && time_msec() >= exporter->deadline ? ETIMEDOUT
            : error);
}

/* Answers the scrapes that wait, with 'metrics', or with none if there was an
 * 'error'.  Frees 'metrics'. */
static void
answer(struct exporter *exporter, struct json *metrics, int error)
{
    struct ds text = DS_EMPTY_INITIALIZER;

    if (error != exporter->last_error) {
        ovs_error(error, error ? "no metrics from the daemon"
                  : "the daemon answers again");
        exporter->last_error = error;
    }

    metrics = metrics ? metrics : json_object_create();
    vxoam_metrics_sample(vxoam_metrics_add(metrics, "vxoam_up",
                                           "1 if the daemon answered the "
                                           "exporter, otherwise 0."),
                         !error, NULL);
    vxoam_metrics_format(metrics, &text);
    json_destroy(metrics);

    while (exporter->n_waiting) {
        struct scrape *scrape = exporter->waiting[--exporter->n_waiting];

        scrape->text = xstrdup(ds_cstr(&text));
        MHD_resume_connection(scrape->connection);
    }
    ds_destroy(&text);

    jsonrpc_close(exporter->rpc);
    json_destroy(exporter->id);
    exporter->rpc = NULL;
    exporter->id = NULL;
    poll_immediate_wake();
}

static void
exporter_run(struct exporter *exporter)
{
    struct json *metrics = NULL;
    int error;

    if (!exporter->n_waiting) {
        return;
    }

    error = exporter->rpc ? 0 : ask(exporter);
    if (!error) {
        error = listen_to_daemon(exporter, &metrics);
    }
    if (error == EAGAIN && exporter->rpc) {
        jsonrpc_wait(exporter->rpc);
        jsonrpc_recv_wait(exporter->rpc);
        poll_timer_wait_until(exporter->deadline);
    } else {
        answer(exporter, metrics, error);
    }
}

/* Returns a socket that listens as 's' says, or by default if that is null. */
static int
open_listener(const char *s)
{
    /* Static, so that it is no leak if client_fatal() ends the program. */
    static struct ds name = DS_EMPTY_INITIALIZER;

    struct vxoam_endpoint at = { .port = 0 };
    const char *colon = s ? strrchr(s, ':') : NULL;
    char *error, *target;
    int fd;

    if (colon && (!strncmp(s, "0.0.0.0:", colon - s + 1)
                  || !strncmp(s, "[::]:", colon - s + 1) || colon == s)) {
        /* Every address. */
        error = vxoam_parse_listener(colon + 1, &at);
        ds_put_cstr(&name, *s == '0' ? "0.0.0.0" : "[::]");
    } else {
        error = s ? vxoam_parse_listener(s, &at) : NULL;
        if (!ipv6_addr_is_set(&at.addr)) {
            ds_put_cstr(&name, "127.0.0.1");
        } else if (IN6_IS_ADDR_V4MAPPED(&at.addr)) {
            ipv6_format_mapped(&at.addr, &name);
        } else {
            ipv6_format_addr_bracket(&at.addr, &name, true);
        }
    }
    if (error) {
        free(error);
        client_fatal(0, "%s: expected PORT, IP:PORT or [IPv6]:PORT to listen "
                     "on", s);
    }

    at.port = at.port ? at.port : DEFAULT_PORT;
    target = xasprintf("%"PRIu16":%s", at.port, ds_cstr(&name));
    fd = inet_open_passive(SOCK_STREAM, target, -1, NULL, 0, false);
    free(target);
    ds_put_format(&name, ":%"PRIu16, at.port);
    if (fd < 0) {
        client_fatal(-fd, "cannot listen on %s", ds_cstr(&name));
    }
    printf("serving /metrics on %s\n", ds_cstr(&name));
    fflush(stdout);
    ds_destroy(&name);
    return fd;
}

static void
pass_on(struct exporter *exporter, struct vxoam_args *args, const char *key,
        uint32_t max)
{
    uint32_t n;

    if (vxoam_args_uint(args, key, 0, max, &n)) {
        svec_add_nocopy(&exporter->arguments,
                        xasprintf("%s=%"PRIu32, key, n));
    }
}

static int
run_exporter(const struct client *client, struct svec *words)
{
    static struct exporter exporter = { .timeout = 4000 };
    static char *listen_on, *error;
    struct MHD_Daemon *httpd;
    struct vxoam_args args;
    int epoll_fd;

    vxoam_args_init(&args, words->n, (const char **) words->names);
    listen_on = nullable_xstrdup(vxoam_args_string(&args, "listen"));
    pass_on(&exporter, &args, "peers", UINT16_MAX);
    pass_on(&exporter, &args, "links", 1000);
    vxoam_args_msec(&args, "timeout", 1, 60000, &exporter.timeout);
    error = vxoam_args_finish(&args);
    if (error) {
        client_fatal(0, "%s", error);
    }

    exporter.client = client;
    httpd = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME, 0, NULL, NULL,
        request_cb, &exporter,
        MHD_OPTION_LISTEN_SOCKET, open_listener(listen_on),
        MHD_OPTION_CONNECTION_LIMIT, MAX_CONNECTIONS,
        MHD_OPTION_PER_IP_CONNECTION_LIMIT, MAX_CONNECTIONS_PER_HOST,
        MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS,
        MHD_OPTION_NOTIFY_COMPLETED, completed_cb, NULL,
        MHD_OPTION_END);
    free(listen_on);
    if (!httpd) {
        client_fatal(0, "cannot start the HTTP server");
    }
    epoll_fd = MHD_get_daemon_info(httpd, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;

    /* Only a signal ends this. */
    while (MHD_run(httpd) == MHD_YES) {
        MHD_UNSIGNED_LONG_LONG timeout;

        exporter_run(&exporter);
        if (MHD_get_timeout(httpd, &timeout) == MHD_YES) {
            poll_timer_wait(MIN(timeout, IDLE_SECONDS * 1000));
        }
        poll_fd_wait(epoll_fd, POLLIN);
        poll_block();
    }
    client_fatal(0, "the HTTP server has failed");
}

const struct client_command client_exporter = {
    .name = "exporter",
    .arguments = "[--listen=[ADDR:]PORT] [KEY=VALUE]...",
    .summary = "serve the metrics to Prometheus over HTTP",
    .run = run_exporter,
};
