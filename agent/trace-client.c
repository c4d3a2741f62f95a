/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/agent/trace-client.h"

#include <errno.h>

#include "bitmap.h"
#include "dirs.h"
#include "flow.h"
#include "jsonrpc.h"
#include "odp-util.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/vconn.h"
#include "packets.h"
#include "unixctl.h"
#include "vxoam/io/small-file.h"
#include "vxoam/lib/packet/ip.h"

#define MAX_ODP_PORTS 65536

/* Bounds the traces for one target. */
#define MAX_MAC_FLOWS 8

#define SENDER_MAC "02:76:78:00:00:01"
static const struct eth_addr decoy_mac = ETH_ADDR_C(02,76,78,00,00,02);

/* Stores a new index of the flows in 'bridge'.  Returns 0 or an errno
 * value. */
int
agent_read_flows(const char *bridge, struct vxoam_flow_index **index)
{
    char *name = xasprintf("unix:%s/%s.mgmt", ovs_rundir(), bridge);
    struct ofputil_flow_stats_request request = {
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
        .table_id = OFPTT_ALL,
    };
    struct ofputil_flow_stats *flows;
    enum ofputil_protocol protocol;
    struct vconn *vconn;
    size_t n_flows;
    int error;

    error = vconn_open_block(name, OFPUTIL_SUPPORTED_VERSIONS, 0, -1, &vconn);
    free(name);
    if (error) {
        return error;
    }

    protocol = ofputil_protocol_from_ofp_version(vconn_get_version(vconn));
    if (protocol == OFPUTIL_P_OF10_STD) {
        protocol = OFPUTIL_P_OF10_NXM;
    }
    match_init_catchall(&request.match);
    error = vconn_dump_flows(vconn, &request, protocol, &flows, &n_flows);
    vconn_close(vconn);
    if (error) {
        return error;
    }

    *index = vxoam_flow_index_create();
    for (size_t i = 0; i < n_flows; i++) {
        vxoam_flow_index_add_actions(*index, flows[i].ofpacts,
                                     flows[i].ofpacts_len);
    }
    for (size_t i = 0; i < n_flows; i++) {
        if (flows[i].ofpacts_len) {
            vxoam_flow_index_add_match(*index, flows[i].table_id,
                                       &flows[i].match);
        }
        free(CONST_CAST(struct ofpact *, flows[i].ofpacts));
    }
    free(flows);
    return 0;
}

/* A connection to ovs-vswitchd, for one question. */
struct session {
    const struct agent_question *question;
    struct jsonrpc *rpc;
    int error;                  /* The first. */
    unsigned long *tunnels;     /* Their datapath ports. */
    odp_port_t in_port;         /* That of the tunnel in the question. */
};

/* Where a frame goes. */
struct outcome {
    uint64_t ports;             /* A bit for each local port, modulo 64. */
    size_t n_ports;
    bool tunneled;              /* It goes into a tunnel too. */
    bool learned;               /* NORMAL knew its destination. */
};

/* The pidfile's lock is not checked, since it names no process in another
 * container. */
static int
connect_to_switch(struct jsonrpc **rpc)
{
    char *name = xasprintf("%s/ovs-vswitchd.pid", ovs_rundir());
    struct ds pid = DS_EMPTY_INITIALIZER;
    char *cause = vxoam_read_small_file(name, &pid);
    int error = ENOENT;

    free(name);
    if (!cause) {
        name = xasprintf("%s/ovs-vswitchd.%ld.ctl", ovs_rundir(),
                         strtol(ds_cstr(&pid), NULL, 10));
        error = unixctl_client_create(name, rpc);
        free(name);
    }
    ds_destroy(&pid);
    free(cause);
    return error;
}

/* Returns the output of 'command' for the caller to free, which is empty after
 * an error. */
static char *
call(struct session *s, const char *command, int argc, char *argv[])
{
    struct json *result = NULL, *refusal = NULL;
    char *text;

    if (!s->error) {
        s->error = unixctl_client_transact(s->rpc, command, argc, argv,
                                           &result, &refusal);
    }
    if (!s->error && !(result && result->type == JSON_STRING)) {
        s->error = EPROTO;
    }
    text = xstrdup(s->error ? "" : json_string(result));
    json_destroy(result);
    json_destroy(refusal);
    return text;
}

/* "dpif/show" has a line "  br-int:" for each bridge, and under it one like
 * "    to-v2 2/4: (vxlan: remote_ip=...)" for each port. */
static void
find_tunnels(struct session *s)
{
    char *text = call(s, "dpif/show", 0, NULL);
    char *line, *rest = NULL;
    bool in_bridge = false;

    for (line = strtok_r(text, "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest)) {
        unsigned int ofp_port, odp_port;
        char name[IFNAMSIZ];

        if (strstr(line, "remote_ip=")
            && ovs_scan(line, " %*s %u/%u:", &ofp_port, &odp_port)
            && odp_port < MAX_ODP_PORTS) {
            bitmap_set1(s->tunnels, odp_port);
            if (in_bridge && ofp_port == ofp_to_u16(s->question->in_port)) {
                s->in_port = u32_to_odp(odp_port);
            }
        } else if (!strchr(line, '/') && ovs_scan(line, " %15[^:]", name)) {
            in_bridge = !strcmp(name, s->question->bridge);
        }
    }
    free(text);
}

/* Returns true if the parenthesis after the 'n' bytes of 'word' opens a list
 * of actions. */
static bool
opens_actions(const char *word, size_t n)
{
    static const char *const words[] = { "clone", "gt", "le", "actions" };

    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        if (strlen(words[i]) == n && !memcmp(word, words[i], n)) {
            return true;
        }
    }
    return false;
}

/* Adds the outputs in one line of datapath actions to 'outcome'.  An output is
 * a bare number.  This reads no other action, so that the switch may be of any
 * release. */
static void
read_actions(const struct session *s, const char *line,
             struct outcome *outcome)
{
    uint64_t lists = 1;         /* A bit for each open parenthesis. */

    for (;;) {
        size_t n = strcspn(line, "(),\n");
        unsigned long int port = strtoul(line, NULL, 10);

        if (lists & 1 && n && strspn(line, "0123456789") == n) {
            if (port < MAX_ODP_PORTS && bitmap_is_set(s->tunnels, port)) {
                outcome->tunneled = true;
            } else {
                outcome->ports |= UINT64_C(1) << port % 64;
                outcome->n_ports++;
            }
        }

        if (line[n] == '(') {
            lists = lists << 1 | opens_actions(line, n);
        } else if (line[n] == ')') {
            lists >>= 1;
        } else if (line[n] != ',') {
            return;
        }
        line += n + 1;
    }
}

/* Runs the trace 'command'.  With no packet, that has no side effects. */
static struct outcome
run_trace(struct session *s, const char *command, int argc, char *argv[])
{
    static const char heading[] = "\nDatapath actions: ";
    char *text = call(s, command, argc, argv);
    struct outcome outcome = {
        .learned = strstr(text, "forwarding to learned port") != NULL,
    };

    for (char *p = strstr(text, heading); p; p = strstr(p + 1, heading)) {
        read_actions(s, p + strlen(heading), &outcome);
    }
    free(text);
    return outcome;
}

/* Finds out where a frame for 'mac' goes that comes out of the tunnel.  'rest'
 * has its other fields.  If 'from' is nonnull, the frame starts at that
 * flow. */
static struct outcome
trace(struct session *s, struct eth_addr mac, const char *rest,
      const struct vxoam_mac_flow *from)
{
    const struct agent_question *q = s->question;
    const char *family = vxoam_addr_is_ipv6(&q->remote) ? "ipv6_" : "";
    char remote[INET6_ADDRSTRLEN], local[INET6_ADDRSTRLEN], actions[32];
    struct ds flow = DS_EMPTY_INITIALIZER;
    struct outcome outcome;

    ds_put_format(&flow, "in_port=%"PRIu32",tun_id=%"PRIu32",tun_%ssrc=%s,"
                  "tun_%sdst=%s,dl_src="SENDER_MAC",dl_dst="ETH_ADDR_FMT",%s",
                  (uint32_t) ofp_to_u16(q->in_port), q->target.vni,
                  family, ipv6_string_mapped(remote, &q->remote),
                  family, ipv6_string_mapped(local, &q->local),
                  ETH_ADDR_ARGS(mac), rest);
    if (from) {
        struct match match;

        minimatch_expand(&from->match, &match);
        ds_put_format(&flow, ",metadata=%"PRIu64, ntohll(match.flow.metadata));
        for (int i = 0; i < FLOW_N_REGS; i++) {
            if (match.flow.regs[i]) {
                ds_put_format(&flow, ",reg%d=%"PRIu32, i, match.flow.regs[i]);
            }
        }
        snprintf(actions, sizeof actions, "resubmit(,%d)", from->table_id);
    }

    outcome = run_trace(s, from ? "ofproto/trace-packet-out" : "ofproto/trace",
                        from ? 3 : 2,
                        (char *[]) { CONST_CAST(char *, &q->bridge[0]),
                                     ds_cstr(&flow), actions });
    ds_destroy(&flow);
    return outcome;
}

/* A frame for an unknown address may be flooded, so reaching a port proves
 * nothing by itself.  A frame for a made-up address must go elsewhere. */
static bool
is_singled_out(struct outcome real, struct outcome decoy)
{
    return (real.ports & ~decoy.ports
            || (real.n_ports && decoy.n_ports > real.n_ports));
}

static bool
delivers_mac(struct session *s, const char *rest,
             const struct vxoam_mac_flow *from)
{
    struct outcome real = trace(s, s->question->target.mac, rest, from);

    return (real.n_ports
            && (real.learned
                || is_singled_out(real, trace(s, decoy_mac, rest, from))));
}

static bool
has_mac(struct session *s, const struct vxoam_vni_flows *flows)
{
    static const char arp[] = "arp,arp_op=2,arp_sha="SENDER_MAC;
    static const char ip[] = "icmp,nw_src=240.0.0.1,nw_dst=240.0.0.1,"
                             "nw_ttl=64,icmp_type=8";
    struct eth_addr mac = s->question->target.mac;
    size_t n_tried = 0;

    if (eth_addr_is_multicast(mac)) {
        return false;
    } else if (delivers_mac(s, arp, NULL) || delivers_mac(s, ip, NULL)) {
        return true;
    }

    /* In OVN it is the sender that looks the MAC up, and it names the port in
     * a Geneve option.  So start from the flow that does that here. */
    for (size_t i = 0; flows && i < flows->n_macs; i++) {
        if (eth_addr_equals(flows->macs[i].mac, mac)
            && n_tried++ < MAX_MAC_FLOWS
            && delivers_mac(s, arp, &flows->macs[i])) {
            return true;
        }
    }
    return false;
}

static struct outcome
trace_ip(struct session *s, struct eth_addr mac, const struct in6_addr *dst)
{
    char addr[INET6_ADDRSTRLEN];
    struct outcome outcome;
    char *rest;

    ipv6_string_mapped(addr, dst);
    rest = (vxoam_addr_is_ipv6(dst)
            ? xasprintf("icmp6,ipv6_src=100::1,ipv6_dst=%s,nw_ttl=64,"
                        "icmp_type=128", addr)
            : xasprintf("icmp,nw_src=240.0.0.1,nw_dst=%s,nw_ttl=64,"
                        "icmp_type=8", addr));
    outcome = trace(s, mac, rest, NULL);
    free(rest);
    return outcome;
}

/* Returns true if packets sent to 'mac' for both ends of the prefix are
 * delivered to one local port on account of their destination address. */
static bool
routes_prefix(struct session *s, struct eth_addr mac)
{
    const struct vxoam_prefix *prefix = &s->question->target.prefix;
    struct in6_addr mask = ipv6_create_mask(prefix->plen);
    struct in6_addr hosts = ipv6_addr_bitxor(&mask, &in6addr_exact);
    struct in6_addr first = ipv6_addr_bitand(&prefix->addr, &mask);
    struct in6_addr last = ipv6_addr_bitxor(&first, &hosts);
    struct in6_addr decoy = in6_addr_mapped_ipv4(htonl(0xf0000001));
    struct outcome real = trace_ip(s, mac, &first);

    if (vxoam_addr_is_ipv6(&first)) {
        ipv6_parse("100::1", &decoy);
    }
    return (real.n_ports && real.ports & trace_ip(s, mac, &last).ports
            && is_singled_out(real, trace_ip(s, mac, &decoy)));
}

/* Flows may route only what is sent to a router's MAC. */
static bool
has_prefix(struct session *s, const struct vxoam_vni_flows *flows)
{
    for (size_t i = 0; flows && i < MIN(flows->n_macs, MAX_MAC_FLOWS); i++) {
        if (routes_prefix(s, flows->macs[i].mac)) {
            return true;
        }
    }
    return routes_prefix(s, decoy_mac);
}

static void
open_session(struct session *s, const struct agent_question *question)
{
    *s = (struct session) { .question = question };
    s->tunnels = bitmap_allocate(MAX_ODP_PORTS);
    s->error = connect_to_switch(&s->rpc);
    find_tunnels(s);
}

/* Returns 0 or the session's first error. */
static int
close_session(struct session *s)
{
    bitmap_free(s->tunnels);
    jsonrpc_close(s->rpc);
    return s->error;
}

/* Stores whether the flow in 'question' is sent out of any port.  Returns 0 or
 * an errno value.  Only the datapath's syntax can give raw Geneve options. */
int
agent_trace_flow(const struct agent_question *question, bool *delivered)
{
    struct ds text = DS_EMPTY_INITIALIZER;
    struct flow flow = question->flow;
    struct outcome outcome;
    struct session s;
    struct ofpbuf key;

    open_session(&s, question);
    flow.in_port.odp_port = s.in_port;
    ofpbuf_init(&key, 0);
    odp_flow_key_from_flow(&(struct odp_flow_key_parms) {
        .flow = &flow,
        .support.max_vlan_headers = FLOW_MAX_VLAN_HEADERS,
    }, &key);
    odp_flow_key_format(key.data, key.size, &text);
    ofpbuf_uninit(&key);

    outcome = run_trace(&s, "ofproto/trace", 2,
                        (char *[]) { "ovs-system", ds_cstr(&text) });
    *delivered = outcome.n_ports || outcome.tunneled;
    ds_destroy(&text);
    return close_session(&s);
}

/* Stores the answer to 'question' in '*found', given the 'index' of its
 * bridge.  Returns 0 or an errno value. */
int
agent_trace_target(const struct agent_question *question,
                   const struct vxoam_flow_index *index, bool *found)
{
    const struct vxoam_target *target = &question->target;
    const struct vxoam_vni_flows *flows;
    struct session s;

    flows = vxoam_flow_index_find_vni(index, target->vni);
    if (flows && !target->has_mac && !target->has_prefix) {
        *found = true;
        return 0;
    }

    open_session(&s, question);
    *found = (target->has_mac ? has_mac(&s, flows)
              : target->has_prefix ? has_prefix(&s, flows)
              : trace(&s, eth_addr_broadcast,
                      "arp,arp_op=1,arp_sha="SENDER_MAC, NULL).n_ports > 0);
    return close_session(&s);
}
