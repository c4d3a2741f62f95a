/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CHECK_TEXT_H
#define VXOAM_CHECK_TEXT_H 1

/* The results of "check", "mtu" and "watch" in words, from their JSON. */

struct ds;
struct json;

void vxoam_problem_format(const struct json *, struct ds *);
void vxoam_check_format(const struct json *, struct ds *);
void vxoam_mtu_format(const struct json *, struct ds *);
void vxoam_watch_format(const struct json *, struct ds *);

void vxoam_put_wrapped(struct ds *, const char *first, const char *rest,
                       const char *text);

#endif /* vxoam/lib/check/text.h */
