/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_BASE_SECRET_H
#define VXOAM_BASE_SECRET_H 1

#include "uuid.h"

/* Returns a number by which to tell an answer from a forgery.  One from
 * random_uint32() would give away all that follow it.  This takes a lock, so
 * it is not for forwarding threads. */
static inline uint32_t
vxoam_secret(void)
{
    return uuid_random().parts[0];
}

#endif /* vxoam/lib/base/secret.h */
