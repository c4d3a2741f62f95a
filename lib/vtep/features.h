/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_VTEP_FEATURES_H
#define VXOAM_VTEP_FEATURES_H 1

/* Which features are on.  A feature is on if its key is set, or if any flow
 * uses its OpenFlow action. */

#include "vxoam/lib/config/action.h"
#include "vxoam/lib/vtep/switch.h"

static inline bool
vxoam_uses_action(const struct vxoam_switch *sw, enum vxoam_action_op op)
{
    return sw->actions & (1u << op);
}

/* Whether a tunnel with 'settings' learns path MTUs and respects them. */
static inline bool
vxoam_pmtu_is_on(const struct vxoam_switch *sw,
                 const struct vxoam_settings *settings)
{
    return (settings->features & VXOAM_F_PMTUD
            || (vxoam_uses_action(sw, VXOAM_ACT_RELAY)
                && !(settings->own_features & VXOAM_F_PMTUD)));
}

/* Whether any tunnel does. */
static inline bool
vxoam_any_pmtu_is_on(const struct vxoam_switch *sw)
{
    return (sw->features & VXOAM_F_PMTUD
            || vxoam_uses_action(sw, VXOAM_ACT_RELAY));
}

/* Whether tenants' probes may leave this switch, or arrive. */
static inline bool
vxoam_trace_out_is_on(const struct vxoam_switch *sw)
{
    return (sw->features & VXOAM_F_TRACE
            || vxoam_uses_action(sw, VXOAM_ACT_TTL_OUT));
}

static inline bool
vxoam_trace_in_is_on(const struct vxoam_switch *sw)
{
    return (sw->features & VXOAM_F_TRACE
            || vxoam_uses_action(sw, VXOAM_ACT_TTL_IN));
}

/* Whether "vxoam-trace" lets probes use an interface with 'settings'.  An
 * interface without that key allows them if the switch or any other interface
 * does. */
static inline bool
vxoam_may_trace(const struct vxoam_switch *sw,
                const struct vxoam_settings *settings)
{
    return ((settings->own_features & VXOAM_F_TRACE ? settings->features
             : sw->features) & VXOAM_F_TRACE) != 0;
}

/* Whether the module sends or answers probes of its own. */
static inline bool
vxoam_oam_is_on(const struct vxoam_switch *sw)
{
    return (sw->features & (VXOAM_F_ECHO | VXOAM_F_PD | VXOAM_F_MONITOR)
            || vxoam_trace_out_is_on(sw) || vxoam_trace_in_is_on(sw));
}

/* Whether flows see "oam" and "pd" frames, given a tunnel's 'features'. */
static inline bool
vxoam_alerts_are_on(const struct vxoam_switch *sw, uint32_t features)
{
    return (features & VXOAM_F_ALERT
            || vxoam_uses_action(sw, VXOAM_ACT_DELIVER));
}

/* Returns the flags that decapsulation may take out of a header, for flows to
 * see.  Stock Open vSwitch drops or ignores the others. */
static inline uint16_t
vxoam_accepted_flags(const struct vxoam_switch *sw)
{
    uint16_t flags = (vxoam_alerts_are_on(sw, sw->features) ? VXOAM_FLAGS
                      : vxoam_trace_in_is_on(sw)
                      ? FLOW_TNL_F_TRACE | FLOW_TNL_F_OAM : 0);
    bool starting;

    atomic_read_relaxed(&vxoam_switch_starting, &starting);
    return starting ? flags & ~VXOAM_ALERT_FLAGS : flags;
}

/* Returns the flag that a frame counts as having, if it came with 'flags' by a
 * tunnel of the given 'type' and 'settings'. */
static inline uint16_t
vxoam_read_flags(uint16_t flags, enum vxoam_encap_type type,
                 const struct vxoam_settings *settings)
{
    flags &= VXOAM_FLAGS;
    return (flags == FLOW_TNL_F_OAM && type == VXOAM_ENCAP_VXLAN
            && settings->bare_flag == VXOAM_BARE_TRACE
            ? FLOW_TNL_F_TRACE : flags);
}

#endif /* vxoam/lib/vtep/features.h */
