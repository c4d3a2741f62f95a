/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_NAMES_H
#define VXOAM_OAM_NAMES_H 1

/* The names of peers.  Each is printable ASCII.
 *
 * A chassis name comes from the local database, so a command may use it to
 * name a peer.  A peer may report any name, so only the client looks those up,
 * when nothing else fits. */

#include <stdbool.h>
#include <stddef.h>

#include "compiler.h"

struct in6_addr;

const char *vxoam_peer_name(const struct in6_addr *);
const char *vxoam_peer_host_name(const struct in6_addr *);
bool vxoam_names_is_chassis(const struct in6_addr *);
bool vxoam_names_find_reported(const char *name, struct in6_addr *);
char *vxoam_names_parse_remote(const char *, struct in6_addr *)
    OVS_WARN_UNUSED_RESULT;

void vxoam_names_clear_chassis(void);
void vxoam_names_set_chassis(const struct in6_addr *, const char *, size_t);
void vxoam_names_set_reported(const struct in6_addr *, const char *, size_t);

#endif /* vxoam/oam/names.h */
