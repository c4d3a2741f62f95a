/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CONFIG_SETTINGS_H
#define VXOAM_CONFIG_SETTINGS_H 1

/* lib/config/ parses what users write.
 *
 * value.h parses single values, the same way wherever they appear.  On it,
 * settings.h reads configuration keys, args.h the arguments of commands, and
 * action.h OpenFlow actions.  lines.h splits small files into words, and
 * tenant-flow.h reads a flow.
 *
 * A parser returns a message for bad input and changes nothing.  The caller
 * owns the result.  Settings are parsed in the main thread and never change
 * afterward, so any thread may read them. */

/* The "vxoam-*" keys of other_config.  See docs/configuration.md. */

#include "vxoam/lib/config/value.h"

struct smap;

#define VXOAM_KEY_PREFIX "vxoam-"

/* The most source ports that can be monitored. */
#define VXOAM_MAX_SPORTS 256

/* The keys that switch something on. */
enum vxoam_feature {
    VXOAM_F_PMTUD = 1 << 0,
    VXOAM_F_MSS_CLAMP = 1 << 1,
    VXOAM_F_TRACE = 1 << 2,
    VXOAM_F_ALERT = 1 << 3,
    VXOAM_F_ECHO = 1 << 4,
    VXOAM_F_PD = 1 << 5,
    VXOAM_F_MONITOR = 1 << 6,
    VXOAM_F_STEER = 1 << 7,
    VXOAM_F_UNDERLAY = 1 << 8,  /* Describes a port; not a feature itself. */
};

const char *vxoam_feature_name(uint32_t feature);

enum vxoam_trace_flag {
    VXOAM_TRACE_FLAG_AUTO,
    VXOAM_TRACE_FLAG_ALWAYS,
    VXOAM_TRACE_FLAG_NEVER,
};

enum vxoam_bare_flag {
    VXOAM_BARE_ALERT,
    VXOAM_BARE_TRACE,
};

struct vxoam_settings {
    uint32_t features;          /* VXOAM_F_* that are on. */
    uint32_t own_features;      /* Those that an Interface sets, on or off. */

    uint32_t pmtu_expiry;       /* Seconds. */
    struct in6_addr icmp_src4;  /* All zeros if not set. */
    struct in6_addr icmp_src6;
    bool ipv6_rescue;

    int trace_dscp;             /* -1 if not set. */
    struct vxoam_ranges trace_udp_src;
    struct vxoam_ranges trace_vnis;
    int trace_flag;             /* VXOAM_TRACE_FLAG_*. */
    int bare_flag;              /* VXOAM_BARE_*. */

    uint32_t echo_ipv6_header;  /* 253, 254, or 0 for none. */
    struct vxoam_endpoint collector;    /* All zeros if not set. */
    struct vxoam_endpoint pd_listen;    /* Each member zero if not set. */
    char *name;                         /* NULL if not set. */

    bool anycast;               /* Another VTEP has our address too. */

    bool allow_peers;           /* "vxoam-allow" is not set. */
    struct vxoam_prefixes allow;
    char *key_file;             /* NULL if not set. */
    uint32_t rate;

    uint32_t monitor_ports;
    uint32_t monitor_budget;    /* Probes a second. */
    uint32_t monitor_hold_down; /* Seconds. */
};

struct vxoam_settings *vxoam_settings_create(const struct smap *of_switch,
                                             const struct smap *of_interface,
                                             struct smap *errors);
void vxoam_settings_destroy(struct vxoam_settings *);
void vxoam_settings_describe(const struct vxoam_settings *, struct smap *);

/* These name a key without VXOAM_KEY_PREFIX. */
const char *vxoam_setting_guess(const char *typed);
bool vxoam_setting_is_for_switch(const char *name);
bool vxoam_setting_is_for_interface(const char *name);

#endif /* vxoam/lib/config/settings.h */
