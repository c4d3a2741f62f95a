/* SPDX-License-Identifier: Apache-2.0 */

/* Whom the daemon answers, and how often: --allow and --rate. */

#include <config.h>

#include "packets.h"
#include "timeval.h"
#include "vxoam/lib/base/limiter.h"
#include "vxoam/lib/config/value.h"
#include "vxoam/lib/packet/ip.h"
#include "vxoam/utilities/transit/transit.h"

static struct vxoam_prefixes allowed;
static uint32_t rate = 1000;
static struct in6_addr sources[2];      /* Indexed by "is IPv6". */

bool
transit_is_allowed(const struct in6_addr *addr)
{
    return vxoam_prefixes_contain(&allowed, addr);
}

unsigned int
transit_rate(void)
{
    return rate;
}

bool
transit_allows_any(void)
{
    return allowed.n > 0;
}

/* Returns true if 'limiter' has room for one more message on behalf of
 * 'addr'. */
bool
transit_admit(struct vxoam_limiter *limiter, const struct in6_addr *addr)
{
    return vxoam_limiter_admit(limiter, vxoam_addr_hash(addr, 0), rate,
                               time_msec());
}

char *
transit_parse_allow(const char *s)
{
    return vxoam_parse_prefixes(s, &allowed);
}

char *
transit_parse_rate(const char *s)
{
    return vxoam_parse_uint(s, 1, VXOAM_LIMITER_MAX_RATE, &rate);
}

char *
transit_parse_source(const char *s)
{
    struct in6_addr addr;
    char *error = vxoam_parse_addr(s, &addr);

    if (error) {
        return error;
    } else if (!vxoam_addr_is_unicast(&addr)) {
        return xstrdup("expected a unicast IP address");
    }
    sources[vxoam_addr_is_ipv6(&addr)] = addr;
    return NULL;
}

/* Stores the address that "--source" gives for a family, if there is one. */
bool
transit_source(bool ipv6, struct in6_addr *addr)
{
    if (ipv6_addr_is_set(&sources[ipv6])) {
        *addr = sources[ipv6];
        return true;
    }
    return false;
}
