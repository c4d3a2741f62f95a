/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_OAM_NAMES_H
#define VXOAM_OAM_NAMES_H 1

/* The names of peers.  Each is printable ASCII.
 *
 * A chassis name comes from the local database, so a command may use it to
 * name a peer.  A name that a peer reports is only ever shown. */

#include <stdbool.h>
#include <stddef.h>

struct in6_addr;

const char *vxoam_peer_name(const struct in6_addr *);
bool vxoam_names_find_chassis(const char *name, struct in6_addr *);

void vxoam_names_clear_chassis(void);
void vxoam_names_set_chassis(const struct in6_addr *, const char *, size_t);
void vxoam_names_set_reported(const struct in6_addr *, const char *, size_t);

#endif /* vxoam/oam/names.h */
