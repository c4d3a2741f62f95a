/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_DIAGNOSIS_PRIVATE_H
#define VXOAM_CHECK_DIAGNOSIS_PRIVATE_H 1

/* What the files behind diagnosis.h share. */

#include "packets.h"
#include "vxoam/lib/check/diagnosis.h"

struct addr_text {
    char s[INET6_ADDRSTRLEN];
};

static inline const char *
addr_string(struct addr_text *text, const struct in6_addr *addr)
{
    return ipv6_string_mapped(text->s, addr);
}

#define ADDR(A) addr_string(&(struct addr_text) { "" }, A)
#define PEER(EXAM) ADDR(&(EXAM)->asker->ip.dst)

static inline bool
is_on(const struct smap *about, const char *name)
{
    return smap_get_bool(about, name, false);
}

/* The monitor brings path detection along. */
static inline bool
detects_paths(const struct smap *about)
{
    return is_on(about, "pd") || is_on(about, "monitor");
}

void vxoam_compare_signing(const struct smap *own, const struct smap *about,
                           const char *cause, struct vxoam_problem *);
void vxoam_compare_settings(const struct vxoam_exam *,
                            const struct vxoam_check_facts *,
                            bool told_of_pmtud, struct vxoam_problem *,
                            struct json *notes);

#endif /* vxoam/lib/check/diagnosis-private.h */
