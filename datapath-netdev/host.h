/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_HOST_H
#define VXOAM_HOST_H 1

/* For the main thread, now and then: frees the outer fragments that have
 * waited too long. */
void vxoam_host_expire(long long int now);

#endif /* vxoam/datapath-netdev/host.h */
