/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_DP_REASSEMBLE_H
#define VXOAM_DP_REASSEMBLE_H 1

/* For the main thread, now and then: frees the outer fragments that have
 * waited too long. */
void vxoam_reassemble_expire(long long int now);

#endif /* vxoam/datapath-netdev/reassemble.h */
