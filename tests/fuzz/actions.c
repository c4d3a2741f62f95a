/* SPDX-License-Identifier: Apache-2.0 */

/* Our OpenFlow actions, as text and on the wire, and our datapath actions as
 * text.  Whatever is accepted must come back the same from the other form. */

#include <config.h>

#include "netlink.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"
#include "vxoam/datapath-netdev/odp.h"
#include "vxoam/lib/config/action.h"
#include "vxoam/tests/fuzz/fuzz.h"

/* Parses 's', which it frees, as "name" or "name(args)". */
static bool
parse(char *s, struct ofpbuf *ofpacts)
{
    char *args = s + strcspn(s, "(");
    bool ok = false;

    if (*args) {
        *args++ = '\0';
        args[strcspn(args, ")")] = '\0';
    }
    if (vxoam_action_is_name(s)) {
        char *error = vxoam_action_parse(s, args, ofpacts);

        ok = !error;
        free(error);
    }
    free(s);
    return ok;
}

static void
check_round_trips(const struct ofpbuf *ofpacts)
{
    struct nx_action_vxoam nav = { .op = 0 };
    struct ds ds = DS_EMPTY_INITIALIZER;
    struct ofpbuf again;

    ofpbuf_init(&again, 0);
    vxoam_action_encode(ofpacts->data, &nav);
    ovs_assert(!vxoam_action_decode(&nav, &again));
    ovs_assert(ofpbuf_equal(ofpacts, &again));

    ofpbuf_clear(&again);
    vxoam_action_format(ofpacts->data, &ds);
    ovs_assert(parse(ds_steal_cstr(&ds), &again));
    ovs_assert(ofpbuf_equal(ofpacts, &again));
    ofpbuf_uninit(&again);
}

static void
check_datapath_text(const char *s)
{
    struct ds ds = DS_EMPTY_INITIALIZER;
    struct ovs_action_push_tnl push;
    struct ofpbuf first, second;

    ofpbuf_init(&first, 0);
    ofpbuf_init(&second, 0);
    if (vxoam_odp_parse(s, &first) > 0) {
        vxoam_odp_format(&ds, nl_attr_get(first.data));
        ovs_assert(vxoam_odp_parse(ds_cstr(&ds), &second) == ds.length);
        ovs_assert(ofpbuf_equal(&first, &second));
    }
    ovs_assert(vxoam_push_parse(s, &push) <= strlen(s));
    vxoam_push_format(&ds, &push);
    ofpbuf_uninit(&first);
    ofpbuf_uninit(&second);
    ds_destroy(&ds);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = xmemdup0((const char *) data, size);
    struct nx_action_vxoam nav;
    struct ofpbuf ofpacts;

    check_datapath_text(text);

    ofpbuf_init(&ofpacts, 0);
    if (parse(text, &ofpacts)) {
        check_round_trips(&ofpacts);
    }

    if (size >= sizeof nav) {
        ofpbuf_clear(&ofpacts);
        memcpy(&nav, data, sizeof nav);
        if (!vxoam_action_decode(&nav, &ofpacts)) {
            check_round_trips(&ofpacts);
        }
    }
    ofpbuf_uninit(&ofpacts);
    return 0;
}
