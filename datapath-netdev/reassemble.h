/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_FRAGMENTS_H
#define VXOAM_FRAGMENTS_H 1

/* For the main thread, now and then: frees the outer fragments that have
 * waited too long. */
void vxoam_fragments_expire(long long int now);

#endif /* vxoam/datapath-netdev/fragments.h */
