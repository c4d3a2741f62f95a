/* SPDX-License-Identifier: Apache-2.0 */

/* ovs-vxoam-agent: overlay OAM for a VTEP in the Linux kernel. */

#include <config.h>

#include <errno.h>
#include <linux/capability.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <poll.h>
#include <unistd.h>

#include "daemon.h"
#include "dirs.h"
#include "fatal-signal.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "smap.h"
#include "stream.h"
#include "unixctl.h"
#include "util.h"
#include "vxoam/agent/agent.h"
#include "vxoam/agent/config-file.h"
#include "vxoam/io/command.h"
#include "vxoam/io/daemon-options.h"

VLOG_DEFINE_THIS_MODULE(vxoam_agent);

static char *config_file;
static char *database;

static char *
parse_config(const char *s)
{
    return vxoam_daemon_parse_file(s, &config_file);
}

static char *
parse_db(const char *s)
{
    free(database);
    database = xstrdup(s);
    return (stream_verify_name(s) || !strncmp(s, "ssl:", 4)
            ? xstrdup("expected unix:FILE or tcp:IP:PORT") : NULL);
}

static void
parse_options(int argc, char *argv[])
{
    static const struct vxoam_daemon_option own[] = {
        { "db", "DATABASE", "serve the Open vSwitch there", parse_db },
        { "config", "FILE", "serve Linux VXLAN, with the keys in FILE",
          parse_config },
        { NULL, NULL, NULL, NULL },
    };
    static const struct vxoam_daemon_option *const tables[] = { own };

    vxoam_daemon_parse_options(&(struct vxoam_daemon_options) {
        .purpose = "overlay OAM for the kernel datapath",
        .synopsis = "[OPTIONS]",
        .tables = tables,
        .n_tables = ARRAY_SIZE(tables),
    }, argc, argv);
    if (config_file && database) {
        ovs_fatal(0, "give --config or --db, not both");
    } else if (!config_file && !database) {
        database = xasprintf("unix:%s/db.sock", ovs_rundir());
    }
}

/* Reads the file, if there is one.  If it has a bad line, keeps the keys as
 * they were, and returns a message for the caller to free. */
static char *
load_keys(void)
{
    struct smap keys = SMAP_INITIALIZER(&keys);
    char *error = config_file ? agent_config_read(config_file, &keys) : NULL;

    if (config_file && !error) {
        agent_set_keys(&keys);
    }
    agent_set_file_error(error);
    smap_destroy(&keys);
    return error;
}

static void
reload_cb(struct unixctl_conn *conn, int argc OVS_UNUSED,
          const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    char *error = load_keys();

    if (error) {
        vxoam_command_fail(conn, error);
    } else {
        agent_run();
        unixctl_command_reply(conn, NULL);
    }
}

/* Returns a descriptor to read SIGHUP from, which would otherwise be fatal. */
static int
catch_hangup(void)
{
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, SIGHUP);
    sigprocmask(SIG_BLOCK, &set, NULL);
    return signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
}

static void
take_hangup(int fd)
{
    struct signalfd_siginfo info;

    if (read(fd, &info, sizeof info) > 0) {
        char *error = load_keys();

        if (error) {
            VLOG_WARN("%s; the settings stay as they were", error);
            free(error);
        }
    }
}

/* Gives up every capability but the one that it takes to attach programs.  If
 * Open vSwitch runs as another user, its sockets need one more. */
static void
drop_capabilities(void)
{
    struct __user_cap_header_struct header = {
        .version = _LINUX_CAPABILITY_VERSION_3,
    };
    struct __user_cap_data_struct data[_LINUX_CAPABILITY_U32S_3];
    uint32_t keep = 1 << CAP_NET_ADMIN;
    struct stat run_dir;

    if (!stat(ovs_rundir(), &run_dir) && run_dir.st_uid != geteuid()
        && !syscall(SYS_capget, &header, data)) {
        keep |= data[0].permitted & 1 << CAP_DAC_OVERRIDE;
    }

    memset(data, 0, sizeof data);
    data[0].effective = data[0].permitted = keep;
    if (syscall(SYS_capset, &header, data)) {
        VLOG_FATAL("cannot keep CAP_NET_ADMIN (%s)", ovs_strerror(errno));
    }
}

/* Each program on an interface takes a descriptor. */
static void
raise_file_limit(void)
{
    struct rlimit limit;

    if (!getrlimit(RLIMIT_NOFILE, &limit)) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static void
close_agent(void *aux OVS_UNUSED)
{
    agent_close();
}

int
main(int argc, char *argv[])
{
    struct unixctl_server *unixctl;
    bool exiting = false;
    char *error;
    int hangup;

    parse_options(argc, argv);
    hangup = catch_hangup();
    raise_file_limit();

    /* This needs privileges that --user then gives up. */
    error = load_keys();
    error = error ? error : agent_open(database);
    if (error) {
        ovs_fatal(0, "%s", error);
    }

    daemonize_start(true, false);
    unixctl = vxoam_daemon_open_unixctl(&exiting);
    unixctl_command_register("vxoam/reload", "", 0, 0, reload_cb, NULL);
    drop_capabilities();
    agent_init();
    fatal_signal_add_hook(close_agent, NULL, NULL, true);
    agent_run();
    daemonize_complete();

    while (!exiting) {
        take_hangup(hangup);
        agent_run();
        unixctl_server_run(unixctl);

        poll_fd_wait(hangup, POLLIN);
        agent_wait();
        unixctl_server_wait(unixctl);
        poll_block();
    }

    unixctl_server_destroy(unixctl);
    return EXIT_SUCCESS;
}
